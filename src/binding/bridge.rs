//! Work on the runtime's threads, and one queue of events back to JavaScript.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use napi::Status;
use napi::bindgen_prelude::{BufferSlice, FnArgs, Function};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::runtime::Runtime;
use tokio::sync::{Semaphore, SemaphorePermit, mpsc, oneshot};
use tokio::task::AbortHandle;

use crate::clock::{Millis, SECOND, within};
use crate::error::{Code, Result, panicked};
use crate::host::{CallId, Hook, Host, Signal};
use crate::json;
use crate::net::{Body, cut_short};
use crate::request::Sender;

/// Chunks of an answer that may be on their way at once.
const WINDOW: usize = 4;
/// Chunks of an upload that are asked for at once, with two such batches under way. Asking wakes JavaScript.
const BATCH: u32 = 2;
/// The batch of an upload that comes in large chunks. Only so many have it at once, as each may then hold 1 MiB.
const WIDE_BATCH: u32 = 8;
static WIDE_UPLOADS: Semaphore = Semaphore::const_new(64);
const LARGE_CHUNK: usize = 16 * 1024;
const HOOK_TIMEOUT: Millis = 30 * SECOND;

pub struct Event {
    pub signal: Signal,
    pub call: CallId,
    pub text: Option<String>,
    /// A status, a count of chunks, or a question's id.
    pub number: u32,
    pub bytes: Option<Bytes>,
    pub sender: Sender,
}

impl Event {
    pub fn new(signal: Signal, call: CallId, text: Option<String>) -> Self {
        Self { signal, call, text, number: 0, bytes: None, sender: Sender::Gatehouse }
    }
}

type Arguments = FnArgs<(u32, CallId, Option<String>, u32, Option<BufferSlice<'static>>, u32)>;
pub type Listener<'a> = Function<'a, Arguments, ()>;

pub struct Bridge {
    /// It does not keep Node running. JavaScript does that while a call is open.
    queue: ThreadsafeFunction<Event, (), Arguments, Status, false, true>,
    calls: Mutex<HashMap<CallId, Call>>,
    questions: Mutex<HashMap<u32, Question>>,
    next_question: AtomicU32,
}

/// A piece of a request's body. `None` is its end.
pub type Piece = Result<Option<Bytes>>;

struct Call {
    task: AbortHandle,
    upload: Option<mpsc::UnboundedSender<Piece>>,
    credit: Option<Arc<Semaphore>>,
}

struct Question {
    /// The `Hook`, as JSON.
    text: String,
    asker: oneshot::Sender<Result<Value>>,
}

impl Bridge {
    pub fn new(listener: Listener) -> napi::Result<Arc<Self>> {
        let queue = listener.build_threadsafe_function::<Event>().weak::<true>().build_callback(|context| {
            let Event { signal, call, text, number, bytes, sender } = context.value;
            // A copy is memory that V8 counts, so it collects in time. It would not see a borrowed buffer's size.
            let buffer = bytes.map(|bytes| BufferSlice::copy_from(&context.env, bytes)).transpose()?;
            Ok((signal as u32, call, text, number, buffer, sender as u32).into())
        })?;
        Ok(Arc::new(Self { queue, calls: Mutex::default(), questions: Mutex::default(), next_question: 0.into() }))
    }

    pub fn send(&self, event: Event) {
        self.queue.call(event, ThreadsafeFunctionCallMode::NonBlocking);
    }

    pub fn signal(&self, signal: Signal, call: CallId, text: Option<String>) {
        self.send(Event::new(signal, call, text));
    }

    /// Runs `work` until it ends or is cancelled. An error or a panic becomes a `Failed` event.
    pub fn spawn(
        self: &Arc<Self>,
        call: CallId,
        upload: Option<mpsc::UnboundedSender<Piece>>,
        work: impl Future<Output = Result<()>> + Send + 'static,
    ) -> Result<()> {
        let bridge = self.clone();
        // Held across the spawn, so that the task cannot remove its entry before that is made.
        let mut calls = self.calls.lock();
        let task = runtime()?.spawn(async move {
            if let Err(error) = AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|_| Err(panicked())) {
                let mut failure = error.to_failure();
                failure.detail = error.detail;
                bridge.signal(Signal::Failed, call, Some(json::encode(&failure)));
            }
            bridge.calls.lock().remove(&call);
        });
        calls.insert(call, Call { task: task.abort_handle(), upload, credit: None });
        Ok(())
    }

    /// The result of `work` if it needs no waiting, which saves two thread hops. Otherwise a `Done` event brings it.
    pub fn now_or_later(
        self: &Arc<Self>,
        call: CallId,
        work: impl Future<Output = Result<String>> + Send + 'static,
    ) -> Result<Option<String>> {
        let _inside = runtime()?.enter();
        let mut work = Box::pin(work);
        if let Some(result) = work.as_mut().now_or_never() {
            return result.map(Some);
        }
        let bridge = self.clone();
        self.spawn(call, None, async move { work.await.map(|text| bridge.signal(Signal::Done, call, Some(text))) })
            .map(|()| None)
    }

    /// A body that asks JavaScript for each chunk, and for none until it is read.
    pub fn upload(self: &Arc<Self>, call: CallId) -> (mpsc::UnboundedSender<Piece>, Body) {
        let (sender, pieces) = mpsc::unbounded_channel::<Piece>();
        let upload = Upload { bridge: self.clone(), call, pieces, asked: 0, wide: None };
        let chunks = stream::try_unfold(upload, |mut upload| async move {
            Ok(upload.next_chunk().await?.map(|chunk| (chunk, upload)))
        });
        (sender, Body::Stream(chunks.fuse().boxed()))
    }

    /// Sends a body to JavaScript, no faster than it takes the chunks.
    pub async fn download(&self, call: CallId, head: Event, body: Body) -> Result<()> {
        let credit = Arc::new(Semaphore::new(WINDOW));
        if let Some(entry) = self.calls.lock().get_mut(&call) {
            entry.credit = Some(credit.clone());
        }
        self.send(head);
        let mut chunks = body.into_stream();
        while let Some(chunk) = chunks.next().await {
            let bytes = Some(chunk?);
            credit.acquire().await.map_err(|_| cut_short())?.forget();
            self.send(Event { bytes, ..Event::new(Signal::Chunk, call, None) });
        }
        self.signal(Signal::End, call, None);
        Ok(())
    }

    pub fn feed(&self, call: CallId, piece: Piece) {
        if let Some(upload) = self.calls.lock().get(&call).and_then(|entry| entry.upload.as_ref()) {
            // A body that nobody reads any more has no use for it.
            let _ = upload.send(piece);
        }
    }

    pub fn grant_credit(&self, call: CallId) {
        if let Some(credit) = self.calls.lock().get(&call).and_then(|entry| entry.credit.as_ref()) {
            credit.add_permits(1);
        }
    }

    pub fn cancel(&self, call: CallId) {
        let entry = self.calls.lock().remove(&call);
        entry.into_iter().for_each(|entry| entry.task.abort());
    }

    pub fn answer(&self, question: u32, answer: Result<Value>) {
        if let Some(Question { asker, .. }) = self.questions.lock().remove(&question) {
            let _ = asker.send(answer);
        }
    }

    /// The hooks that wait for an answer, as JSON pairs. No event reaches JavaScript once its process is exiting.
    pub fn open_questions(&self) -> String {
        let questions = self.questions.lock();
        let open = questions.iter().filter(|(_, question)| !question.asker.is_closed());
        json::encode(&open.map(|(id, question)| (id, &question.text)).collect::<Vec<_>>())
    }

    /// For when JavaScript has gone, as when a worker thread exits in the middle of a request.
    pub fn close(&self) {
        let calls = std::mem::take(&mut *self.calls.lock());
        calls.into_values().for_each(|entry| entry.task.abort());
        self.questions.lock().clear();
    }
}

/// A request's body on its way from JavaScript.
struct Upload {
    bridge: Arc<Bridge>,
    call: CallId,
    pieces: mpsc::UnboundedReceiver<Piece>,
    /// Chunks that were asked for and are not yet taken.
    asked: u32,
    wide: Option<SemaphorePermit<'static>>,
}

impl Upload {
    async fn next_chunk(&mut self) -> Piece {
        let batch = if self.wide.is_some() { WIDE_BATCH } else { BATCH };
        if self.asked <= batch {
            let number = 2 * batch - self.asked;
            self.bridge.send(Event { number, ..Event::new(Signal::WantBody, self.call, None) });
            self.asked += number;
        }
        // Only an explicit end is one: a cut body must not pass for a whole one.
        let chunk = self.pieces.recv().await.unwrap_or_else(|| Err(cut_short()))?;
        self.asked -= 1;
        if self.wide.is_none() && chunk.as_ref().is_some_and(|chunk| chunk.len() >= LARGE_CHUNK) {
            self.wide = WIDE_UPLOADS.try_acquire().ok();
        }
        Ok(chunk)
    }
}

impl Host for Bridge {
    fn notify(&self, signal: Signal, call: CallId, text: String) {
        self.signal(signal, call, Some(text));
    }

    fn ask(&self, call: CallId, hook: Hook) -> BoxFuture<'static, Result<Value>> {
        let (question, (asker, answer)) = (self.next_question.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        let hook = json!(hook);
        let text = hook.to_string();
        let mut questions = self.questions.lock();
        if question.is_multiple_of(1024) {
            questions.retain(|_, question| !question.asker.is_closed());
        }
        questions.insert(question, Question { text: text.clone(), asker });
        self.send(Event { number: question, ..Event::new(Signal::Ask, call, Some(text)) });
        let hook = json::text(&hook["name"]).unwrap_or_default();
        let silent = move || Code::Internal.because(format!("The `{hook}` hook did not answer in 30 s."));
        Box::pin(
            async move { within(HOOK_TIMEOUT, answer).await.and_then(Result::ok).unwrap_or_else(|| Err(silent())) },
        )
    }
}

/// One runtime for the process, never shut down, since any worker thread may be using it.
pub fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let build = || {
        // It needs few threads. Even on two cores, though, a second made the fast path a quarter faster.
        let workers =
            std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 4).clamp(2, 4).min(cores.get()));
        tokio::runtime::Builder::new_multi_thread()
            .worker_threads(workers)
            .max_blocking_threads(16)
            .thread_name("gatehouse")
            .enable_all()
            .build()
    };
    RUNTIME
        .get_or_init(build)
        .as_ref()
        .map_err(|error| Code::Internal.because(format!("The addon could not start its threads: {error}.")))
}
