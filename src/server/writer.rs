//! An answer on the wire.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use bytes::{Buf, Bytes};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use http::header::{CONTENT_LENGTH, DATE};
use http::{HeaderMap, StatusCode};
use tokio::io::AsyncWriteExt;
use tokio::net::tcp::WriteHalf;

use super::head::Manner;
use crate::clock::{Millis, SECOND};
use crate::error::{Code, Error, Result};
use crate::headers::content_length;
use crate::net::Body;
use crate::request::Reply;

pub const LAST_CHUNK: &[u8] = b"0\r\n\r\n";

pub struct Writer<'a> {
    socket: WriteHalf<'a>,
    /// Part of an answer to the current request has gone out.
    pub has_begun: &'a AtomicBool,
}

/// How a reply is to be framed.
pub struct Terms {
    pub manner: Manner,
    pub has_body: bool,
    pub keep_alive_timeout: Millis,
}

/// Why an answer broke off.
pub enum Broken {
    ClientLeft,
    Failed(Error),
}

impl<'a> Writer<'a> {
    pub fn new(socket: WriteHalf<'a>, has_begun: &'a AtomicBool) -> Self {
        Self { socket, has_begun }
    }

    pub async fn write(&mut self, mut bytes: impl Buf) -> Result<(), Broken> {
        self.has_begun.store(true, Ordering::Relaxed);
        self.socket.write_all_buf(&mut bytes).await.map_err(|_| Broken::ClientLeft)
    }

    pub async fn end(&mut self) {
        // It fails only if the client has gone.
        let _ = self.socket.shutdown().await;
    }

    /// The last word on a connection, in Node's own form. It does not wait for a client that is not reading.
    pub fn refuse(&self, status: StatusCode) {
        if !self.has_begun.load(Ordering::Relaxed) {
            let _ = self.socket.try_write(format!("HTTP/1.1 {status}\r\nConnection: close\r\n\r\n").as_bytes());
        }
    }

    /// Says whether the connection can carry another request.
    pub async fn reply(
        &mut self,
        Reply { status, mut headers, body, .. }: Reply,
        terms: Terms,
    ) -> Result<bool, Broken> {
        let has_body = terms.has_body && !matches!(status.as_u16(), 204 | 304);
        let chunks = match body {
            Body::Stream(chunks) if has_body => chunks,
            body => {
                let bytes = if let (Body::Full(bytes), true) = (body, has_body) { bytes } else { Bytes::new() };
                if has_body && content_length(&headers) != Some(bytes.len() as u64) {
                    headers.insert(CONTENT_LENGTH, bytes.len().into());
                }
                let head = head_of(status, &headers, &terms, terms.manner.keeps_alive, false);
                return self.write(Buf::chain(&head[..], bytes)).await.map(|()| terms.manner.keeps_alive);
            }
        };
        let is_upgrade = status == StatusCode::SWITCHING_PROTOCOLS;
        let length = content_length(&headers).filter(|_| !is_upgrade);
        if length.is_none() {
            headers.remove(CONTENT_LENGTH);
        }
        let is_chunked = length.is_none() && terms.manner.is_http_11 && !is_upgrade;
        let stays_open = terms.manner.keeps_alive && (length.is_some() || is_chunked);
        let head = head_of(status, &headers, &terms, stays_open, is_chunked);
        drop(headers);
        self.write(Bytes::from(head)).await?;
        let streamed = self.stream(chunks, length, is_chunked).await;
        if streamed.is_err() && length.is_none() && !is_chunked && !is_upgrade {
            // The close is this body's end, so only a reset tells that it is not whole.
            let _ = self.socket.as_ref().set_zero_linger();
        }
        streamed.map(|()| stays_open)
    }

    async fn stream(
        &mut self,
        chunks: BoxStream<'static, Result<Bytes>>,
        mut left: Option<u64>,
        is_chunked: bool,
    ) -> Result<(), Broken> {
        // A byte too many would be read as the start of the next answer.
        let wrong_length =
            || Broken::Failed(Code::BackendBadResponse.because("The answer's body does not match its Content-Length."));
        let mut chunks = chunks.try_filter(|chunk| std::future::ready(!chunk.is_empty()));
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(Broken::Failed)?;
            left = left.map(|left| left.checked_sub(chunk.len() as u64).ok_or_else(wrong_length)).transpose()?;
            if is_chunked { self.write(framed(chunk)).await? } else { self.write(chunk).await? }
        }
        if left.is_some_and(|left| left > 0) {
            return Err(wrong_length());
        }
        if is_chunked { self.write(LAST_CHUNK).await } else { Ok(()) }
    }
}

/// `data`, which is not empty, as one chunk of a chunked body.
pub fn framed(data: Bytes) -> impl Buf + Send {
    Bytes::from(format!("{:x}\r\n", data.len())).chain(data).chain(&b"\r\n"[..])
}

fn head_of(status: StatusCode, headers: &HeaderMap, terms: &Terms, stays_open: bool, is_chunked: bool) -> Vec<u8> {
    let mut head = Vec::with_capacity(512);
    let mut line = |parts: &[&[u8]]| parts.iter().for_each(|part| head.extend_from_slice(part));
    let reason = status.canonical_reason().unwrap_or("unknown");
    line(&[b"HTTP/1.1 ", status.as_str().as_bytes(), b" ", reason.as_bytes(), b"\r\n"]);
    for (name, value) in headers {
        line(&[name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"]);
    }
    if !headers.contains_key(DATE) {
        line(&[b"date: ", httpdate::fmt_http_date(SystemTime::now()).as_bytes(), b"\r\n"]);
    }
    if is_chunked {
        line(&[b"transfer-encoding: chunked\r\n"]);
    }
    match (status, stays_open) {
        (StatusCode::SWITCHING_PROTOCOLS, _) => line(&[b"connection: Upgrade\r\nupgrade: websocket\r\n"]),
        (_, false) => line(&[b"connection: close\r\n"]),
        (_, true) => line(&[b"connection: keep-alive\r\n"]),
    }
    if stays_open && terms.keep_alive_timeout > 0 {
        // Writing to a `Vec` cannot fail.
        let _ = write!(head, "keep-alive: timeout={}\r\n", terms.keep_alive_timeout / SECOND);
    }
    head.extend_from_slice(b"\r\n");
    head
}
