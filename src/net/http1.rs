//! One HTTP/1.1 connection, which carries one call at a time.

use std::time::Duration;

use http::header::{Entry, HOST, PROXY_AUTHORIZATION};
use http::{HeaderMap, HeaderValue, Request, Response, Uri};
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::client::proxy::matcher::Intercept;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::body::Body;
use super::connection::Callers;
use super::dial::Wire;
use super::failure::{BoxError, Failed, causes, detail, unreachable};
use super::outbound_proxy::{is_from_proxy, refusal};
use crate::error::{Code, Error};

/// hyper makes room for all of them at each answer, which at 1,000 was 2% of a call.
const MAX_HEADERS: usize = 250;
const MAX_HEAD_BYTES: usize = 256 * 1024;

pub struct Connection {
    pub sender: SendRequest<Body>,
    pub callers: Callers,
    /// When it opened, or its last answer began. The backend's idle timer cannot have started before that.
    pub heard_at: Instant,
    /// How long it may safely lie idle, if the backend has said.
    pub safe_idle: Option<Duration>,
    is_used: bool,
    forwarder: Option<Box<Intercept>>,
}

impl Connection {
    pub async fn open(Wire { io, callers, forwarder, .. }: Wire) -> Result<Self, BoxError> {
        let mut builder = Builder::new();
        builder.max_buf_size(MAX_HEAD_BYTES).max_headers(MAX_HEADERS);
        let (sender, connection) = builder.handshake(TokioIo::new(io)).await?;
        tokio::spawn(connection.with_upgrades());
        Ok(Self { sender, callers, heard_at: Instant::now(), safe_idle: None, is_used: false, forwarder })
    }

    pub async fn send(&mut self, mut request: Request<Body>) -> Result<Response<Incoming>, Box<Failed>> {
        let uri = self.address(&mut request);
        let response = match self.sender.try_send_request(request).await {
            Ok(response) => response,
            Err(mut error) => {
                // hyper gives a request back only if it wrote none of it.
                let mut unsent = error.take_message();
                if let Some(request) = &mut unsent {
                    *request.uri_mut() = uri;
                }
                return Err(classify(&error.into_error(), unsent));
            }
        };
        self.heard_at = Instant::now();
        if !std::mem::replace(&mut self.is_used, true) {
            self.safe_idle = safe_idle(response.headers());
        }
        if self.forwarder.is_some() && is_from_proxy(&response) {
            return Err(Failed::for_good(unreachable(&*BoxError::from(refusal(response.status())))));
        }
        Ok(response)
    }

    /// Gives the request its Host and the form of its target (RFC 9112 section 3.2), and returns its full URI.
    fn address(&self, request: &mut Request<Body>) -> Uri {
        let uri = std::mem::take(request.uri_mut());
        if let Entry::Vacant(place) = request.headers_mut().entry(HOST)
            && let Some(Ok(host)) = uri.authority().map(|authority| HeaderValue::from_str(authority.as_str()))
        {
            place.insert(host);
        }
        let Some(proxy) = &self.forwarder else {
            *request.uri_mut() = uri.path_and_query().cloned().map(Uri::from).unwrap_or_default();
            return uri;
        };
        if let Some(credentials) = proxy.basic_auth() {
            request.headers_mut().insert(PROXY_AUTHORIZATION, credentials.clone());
        }
        *request.uri_mut() = uri.clone();
        uri
    }
}

/// From `Keep-Alive: timeout=5, max=100`, less the time that a request may take to arrive.
fn safe_idle(headers: &HeaderMap) -> Option<Duration> {
    let mut parameters = headers.get("keep-alive")?.to_str().ok()?.split(',').filter_map(|part| part.split_once('='));
    let (_, seconds) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
    let stated = Duration::from_secs(seconds.trim().trim_matches('"').parse().ok()?);
    Some(stated - (stated / 2).min(Duration::from_secs(1)))
}

fn classify(error: &hyper::Error, unsent: Option<Request<Body>>) -> Box<Failed> {
    // A fault of the request's own body is the client's, and keeps its code.
    if let Some(ours) = causes(error).find_map(|cause| cause.downcast_ref::<Error>()) {
        return Failed::for_good(ours.clone());
    }
    if !causes(error).any(|cause| cause.downcast_ref::<hyper::Error>().is_some_and(hyper::Error::is_parse)) {
        return Failed::broken(error, unsent);
    }
    let message = "The backend's answer is not valid HTTP, or is over the limit of 250 headers and 256 KiB for them \
                   all. Check the scheme of its URL.";
    Failed::for_good(Code::BackendBadResponse.because(message).with_detail(detail(error)))
}
