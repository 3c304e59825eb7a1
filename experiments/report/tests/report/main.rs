//! Reports of generated stats files.

mod browser;
mod figures;
mod files;
mod sample;
mod tiers;
mod variants;
