//! Takes the place of the crate of this name, which would link Apple's frameworks and Windows' certificate store.
//!
//! `redis` depends on it whenever it has TLS, but with `tls-rustls-webpki-roots` names only its error type. The addon
//! gives every connection Node's authorities. Code that does try to read a system's store fails to compile.

use std::fmt;

/// Has no values, since no store is ever read.
#[derive(Debug)]
pub enum Error {}

impl fmt::Display for Error {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {}
    }
}

impl std::error::Error for Error {}
