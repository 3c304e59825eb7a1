//! What `make soak` shares with the short soak among the tests.

pub mod soak;
