//! The only code that knows napi. It converts values and decides nothing; `js/native` is its other half.

mod bridge;
mod engine;
mod server;
mod values;

use serde_json::Value;

use crate::error::{Code, Error, Result};

/// An error whose message is the JSON that JavaScript turns into a `GatehouseError`.
fn thrown(error: Error) -> napi::Error {
    napi::Error::from_reason(crate::json::encode(&error.to_failure()))
}

fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    // serde's message can quote a value, and options hold secrets.
    serde_json::from_str(text)
        .map_err(|_| Code::Misconfigured.because("An option has the wrong type. Check it against the package's types."))
}

fn optional_json(text: Option<&str>) -> Result<Value> {
    text.map_or(Ok(Value::Null), from_json)
}
