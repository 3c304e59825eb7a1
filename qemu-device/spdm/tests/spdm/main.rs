//! The requester and the responder, against each other and against OpenSSL.

mod certificates;
mod errors;
mod rig;
mod sessions;
