//! The one error type, with the stable codes that callers see.

use std::borrow::Cow;
use std::fmt;

use http::StatusCode;
use serde::Serialize;

/// The result of anything that can refuse.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident = $status:literal $name:literal,)*) => {
        /// The `code` of an error that this package raises or answers with.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
        #[cfg_attr(test, derive(ts_rs::TS), ts(rename = "ErrorCode"))]
        pub enum Code {
            $(#[doc = $name] #[serde(rename = $name)] $variant,)*
        }

        impl Code {
            /// The `code` of the JSON answer.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The status that a handler answers with.
            pub fn status(self) -> StatusCode {
                StatusCode::from_u16(match self { $(Self::$variant => $status,)* })
                    .unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
            }
        }
    };
}

codes! {
    BadRequest = 400 "bad_request",
    Unauthenticated = 401 "unauthenticated",
    SessionExpired = 401 "session_expired",
    SecondFactorRequired = 401 "second_factor_required",
    InvalidToken = 401 "invalid_token",
    Forbidden = 403 "forbidden",
    CsrfFailed = 403 "csrf_failed",
    NotFound = 404 "not_found",
    MethodNotAllowed = 405 "method_not_allowed",
    PayloadTooLarge = 413 "payload_too_large",
    RateLimited = 429 "rate_limited",
    Misconfigured = 500 "misconfigured",
    SessionTooLarge = 500 "session_too_large",
    Internal = 500 "internal",
    BackendUnreachable = 502 "backend_unreachable",
    BackendBadResponse = 502 "backend_bad_response",
    RefreshUnavailable = 503 "refresh_unavailable",
    StoreUnavailable = 503 "store_unavailable",
    BackendTimeout = 504 "backend_timeout",
}

impl Code {
    /// An error of this kind. `message` may reach the browser: no token, secret or internal address.
    pub fn because(self, message: impl Into<Cow<'static, str>>) -> Error {
        Error { code: self, message: message.into(), detail: None, reason: None }
    }
}

/// A refusal or a failure.
#[derive(Clone, Debug)]
pub struct Error {
    /// Its kind.
    pub code: Code,
    /// The cause and the remedy, fit for the browser.
    pub message: Cow<'static, str>,
    /// For the server's log alone. It may name an address, and still no token.
    pub detail: Option<String>,
    /// Which check refused a JWT.
    pub reason: Option<&'static str>,
}

impl Error {
    /// Adds what only the log should hold.
    pub fn with_detail(mut self, detail: impl fmt::Display) -> Self {
        self.detail = Some(detail.to_string());
        self
    }

    /// The same error as `to`, if it is a `from`.
    pub(crate) fn recoded(self, from: Code, to: Code) -> Self {
        if self.code == from { Self { code: to, ..self } } else { self }
    }

    /// Without the detail, which only some receivers may have.
    pub(crate) fn to_failure(&self) -> Failure {
        let (status, error) = (self.code.status().as_u16(), self.message.to_string());
        Failure { code: self.code, status, error, reason: self.reason, detail: None }
    }
}

/// An error as JavaScript gets it.
#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
pub(crate) struct Failure {
    code: Code,
    status: u16,
    error: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    /// For the log alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.detail {
            Some(detail) => write!(f, "{} ({detail})", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Error {}

pub(crate) fn not_found() -> Error {
    Code::NotFound.because("There is no such route.")
}

/// What a panic is answered with.
pub fn panicked() -> Error {
    Code::Internal.because("next-gatehouse met an internal fault. The server's log has its place; please report it.")
}

/// Outside text made safe to quote in a message or a log line: short, on one line, in quotes.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 200;
    format!("{:?}", text.chars().take(LONGEST).collect::<String>())
}
