//! One configuration, as JavaScript holds it.

use std::sync::Arc;

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use napi::bindgen_prelude::Either;
use napi_derive::napi;

use super::bridge::{Bridge, Event, Listener};
use super::{from_json, optional_json, thrown};
use crate::config::Config;
use crate::error::{Code, Result};
use crate::gateway::{Gateway, Mode};
use crate::guard::address;
use crate::headers::{self, as_latin1};
use crate::host::{CallId, Signal};
use crate::json;
use crate::net::{Body, cut_short};
use crate::request::{Door, Head, Reply};

#[napi]
pub struct Engine {
    gateway: Arc<Gateway>,
    bridge: Arc<Bridge>,
}

#[napi]
impl Engine {
    #[napi(constructor, catch_unwind)]
    pub fn new(options: String, environment: String, listener: Listener) -> napi::Result<Self> {
        let bridge = Bridge::new(listener)?;
        let build = || Gateway::new(Config::parse(&from_json(&options)?, from_json(&environment)?)?, bridge.clone());
        Ok(Self { gateway: Arc::new(build().map_err(thrown)?), bridge })
    }

    /// Starts a request. `body` is its bytes, or whether it has some to be asked for.
    #[napi(catch_unwind)]
    pub fn handle(
        &self,
        call: CallId,
        door: u32,
        request: String,
        extras: Option<String>,
        body: Either<bool, &[u8]>,
    ) -> napi::Result<()> {
        let (upload, body) = match body {
            Either::A(false) => (None, Body::EMPTY),
            Either::B(bytes) => (None, Body::Full(Bytes::copy_from_slice(bytes))),
            Either::A(true) => {
                let (upload, body) = self.bridge.upload(call);
                (Some(upload), body)
            }
        };
        let (gateway, bridge) = (self.gateway.clone(), self.bridge.clone());
        // Even the parsing waits for the other thread: JavaScript's is the one that runs out.
        let work = async move {
            let head = head(call, Door::ALL[door as usize], &request, extras.as_deref());
            let has_body = !request.starts_with("HEAD\n");
            let reply = match head {
                // Boxed here, the pipeline's kilobytes of state are not copied about on JavaScript's thread.
                Ok(head) => Box::pin(gateway.handle(head, body)).await,
                Err(error) => Reply::refusal(&error),
            };
            deliver(&bridge, call, reply, has_body).await
        };
        self.bridge.spawn(call, upload, work).map_err(thrown)
    }

    #[napi(catch_unwind)]
    pub fn check(
        &self,
        call: CallId,
        mode: u32,
        request: String,
        options: Option<String>,
    ) -> napi::Result<Option<String>> {
        let gateway = self.gateway.clone();
        let work = async move {
            let head = head(call, Door::Web, &request, options.as_deref())?;
            let options = options.as_deref().map(from_json).transpose()?.unwrap_or_default();
            gateway.check(Mode::ALL[mode as usize], head, options).await
        };
        self.bridge.now_or_later(call, work).map_err(thrown)
    }

    #[napi(catch_unwind)]
    pub fn command(
        &self,
        call: CallId,
        command: String,
        request: String,
        extras: Option<String>,
    ) -> napi::Result<Option<String>> {
        let gateway = self.gateway.clone();
        let work = async move {
            let unusable = |why| Code::BadRequest.because(format!("The argument cannot be used: {why}."));
            let command = serde_json::from_value(json::parse(&command).map_err(unusable)?)
                .map_err(|_| unusable("it has the wrong type".into()))?;
            gateway.command(command, head(call, Door::Web, &request, extras.as_deref())?).await
        };
        self.bridge.now_or_later(call, work).map_err(thrown)
    }

    /// A chunk of the request's body, or whether it has ended whole.
    #[napi(catch_unwind)]
    pub fn feed(&self, call: CallId, piece: Either<bool, &[u8]>) {
        let piece = match piece {
            Either::A(is_whole) => is_whole.then_some(None).ok_or_else(cut_short),
            Either::B(chunk) => Ok(Some(Bytes::copy_from_slice(chunk))),
        };
        self.bridge.feed(call, piece);
    }

    /// Lets one more chunk of the answer come.
    #[napi(catch_unwind)]
    pub fn pull(&self, call: CallId) {
        self.bridge.grant_credit(call);
    }

    #[napi(catch_unwind)]
    pub fn cancel(&self, call: CallId) {
        self.bridge.cancel(call);
    }

    #[napi(catch_unwind)]
    pub fn open_questions(&self) -> String {
        self.bridge.open_questions()
    }

    /// A hook's result as JSON, or the name of the hook that threw.
    #[napi(catch_unwind)]
    pub fn answer(&self, question: u32, result: Option<String>, failed_hook: Option<String>) {
        let threw = |hook| Err(Code::Internal.because(format!("The `{hook}` hook threw. The server's log has more.")));
        self.bridge.answer(question, failed_hook.map_or_else(|| optional_json(result.as_deref()), threw));
    }
}

impl Engine {
    pub(super) fn gateway(&self) -> Arc<Gateway> {
        self.gateway.clone()
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.bridge.close();
    }
}

/// A request crosses as one string: its method, target and peer, then its headers, each on a line.
fn head(call_id: CallId, door: Door, request: &str, extras: Option<&str>) -> Result<Head> {
    let mut lines = request.splitn(4, '\n');
    let mut line = || lines.next().unwrap_or("");
    Ok(Head {
        call_id,
        method: line().parse().map_err(|_| Code::BadRequest.because("The request's method is not valid."))?,
        target: line().to_owned(),
        peer: address::parse(line()),
        headers: headers::unpack(line())?,
        door: door.abilities(),
        extras: extras.map(from_json).transpose()?.unwrap_or_default(),
    })
}

async fn deliver(bridge: &Bridge, call: CallId, reply: Reply, has_body: bool) -> Result<()> {
    let Reply { status, mut headers, body, sender } = reply;
    if let Body::Full(bytes) = &body
        && has_body
        && !matches!(status.as_u16(), 204 | 304)
    {
        headers.insert(CONTENT_LENGTH, bytes.len().into());
    }
    let mut packed = String::with_capacity(512);
    // The length goes last: Node garbles a file name that is not ASCII in a Content-Disposition that follows it.
    let length_name = CONTENT_LENGTH;
    let others = headers.iter().filter(|(name, _)| *name != CONTENT_LENGTH);
    for (name, value) in others.chain(headers.get(CONTENT_LENGTH).map(|length| (&length_name, length))) {
        packed.extend([name.as_str(), "\n", &as_latin1(value), "\n"]);
    }
    packed.pop();
    let head = Event { number: status.as_u16().into(), sender, ..Event::new(Signal::Head, call, Some(packed)) };
    match body {
        Body::Full(bytes) => {
            bridge.send(Event {
                signal: Signal::Reply,
                bytes: Some(bytes).filter(|bytes| has_body && !bytes.is_empty()),
                ..head
            });
            Ok(())
        }
        stream => bridge.download(call, head, stream).await,
    }
}
