//! What release ee936aa added: above all the pool, with version 2 of the trace and the DRAM file.
//!
//! `released/ee936aa/` holds that release's own output, with the inputs that gave it. Its trace is
//! a recorded one, cut down to six pages, and its schema is cut down to the keys and their types.
//! The release's Rust paths are in `api/ee936aa/`.

mod command;
mod files;
mod guest;
mod registers;
