//! The requester and the responder, against each other and against OpenSSL.

mod certificates;
mod errors;
mod port;
mod rig;
mod sessions;
