//! HTTP towards backends: bodies, the connection pools and TLS.
//!
//! This sits on hyper and not on reqwest, whose URL type re-encodes a target that must arrive byte for byte.

mod body;
mod connection;
mod dial;
mod failure;
mod http1;
mod http2;
mod outbound_proxy;
mod pool;
mod resolver;
mod text;
pub mod tls;
mod transport;

use http::header::USER_AGENT;
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use url::Url;

pub use self::body::Body;
pub(crate) use self::body::{cut_short, timed_out};
pub use self::failure::SendFailure;
pub use self::outbound_proxy::OutboundProxy;
pub(crate) use self::text::{text, text_and_guess};
pub use self::transport::{Pool, Pools, Transport};
use crate::clock::{Millis, within};
use crate::error::{Code, Result};

/// The most that an answer to one of our own calls may hold, once decoded.
const MAX_ANSWER_BYTES: usize = 1024 * 1024;

/// Makes one of our own calls and reads its whole answer, decoded.
pub(crate) async fn fetch(
    transport: &dyn Transport,
    mut request: Request<Body>,
    limit: Millis,
) -> Result<Response<bytes::Bytes>> {
    ensure_user_agent(request.headers_mut());
    let call = async {
        let (mut head, body) =
            transport.send(request, Pool::Fresh).await.map_err(|failure| failure.error)?.into_parts();
        let too_large = || Code::BackendBadResponse.because("The backend's answer is over the limit of 1 MiB.");
        let bytes = body.decoded(&mut head.headers)?.collect_up_to(MAX_ANSWER_BYTES).await?.ok_or_else(too_large)?;
        Ok(Response::from_parts(head, bytes))
    };
    within(limit, call).await.unwrap_or_else(|| Err(timed_out()))
}

/// Firewalls commonly refuse a call that has none.
pub(crate) fn ensure_user_agent(headers: &mut HeaderMap) {
    if headers.get(USER_AGENT).is_none_or(HeaderValue::is_empty) {
        headers.insert(USER_AGENT, HeaderValue::from_static("next-gatehouse"));
    }
}

pub(crate) fn request(method: Method, url: &Url, headers: HeaderMap, body: String) -> Result<Request<Body>> {
    let mut request = Request::new(Body::from(body));
    *request.uri_mut() = url.as_str().parse().map_err(|_| Code::Misconfigured.because("A call's URL is not valid."))?;
    *request.method_mut() = method;
    *request.headers_mut() = headers;
    Ok(request)
}
