//! What release 0.1.0 (commit b003f90) wrote and offered is still there. Additions pass.
//!
//! `released/` holds that release's own output, with the inputs that gave it. Its trace is a
//! recorded one, cut down to six pages. Never write these files anew, and take no expected value
//! from the product's constants. `ee936aa/` holds what the next release added.

mod api;
mod command;
mod ee936aa;
mod files;
mod guest;
mod json;
mod registers;
mod released;
