// One request through the pipeline, with Web streams on both sides.
import { errorOf } from '../native/addon'
import type { Engine, EngineCall } from '../native/engine'
import type { CallHooks, Extras, Failure, Parts } from '../native/protocol'
import { startTrace, type Trace } from '../tracing'
import { Door, type Sender, Signal } from '../types/generated'
import type { Session } from '../types/shared'
import { Answer } from './answer'

export type RequestBody = ReadableStream<Uint8Array> | Uint8Array | null

export interface Outgoing {
  door: Door
  parts: Parts
  extras?: Extras
  /** A function is called only when the core wants the body, which is after `transformRequest`. */
  body: RequestBody | (() => ReadableStream<Uint8Array> | null)
  signal?: AbortSignal | null
  hooks: CallHooks
  transformRequest?(session: Session): Promise<unknown>
}

/** Frees the upstream call behind a response that nobody read or cancelled. */
const abandoned = new FinalizationRegistry<Exchange>((exchange) => exchange.cancel())

export function exchange(engine: Engine, outgoing: Outgoing): Promise<Answer> {
  return new Promise((resolve, reject) => {
    outgoing.signal?.throwIfAborted()
    new Exchange(engine, outgoing, { resolve, reject }).start()
  })
}

/** The reading end of a streamed answer. The exchange holds it weakly, so that an unread one can be collected. */
interface Download {
  controller: ReadableStreamDefaultController<Uint8Array>
}

class Exchange implements EngineCall {
  readonly hooks: CallHooks
  readonly trace: Trace | undefined
  readonly transformRequest: Outgoing['transformRequest']
  private id = 0
  private reader: ReadableStreamDefaultReader<Uint8Array> | null | undefined
  private wanted = 0
  private isFeeding = false
  private download: WeakRef<Download> | undefined
  /** Set while a reader waits for a chunk, when nothing else may be holding the stream. */
  awaited: Download | undefined
  /** Chunks delivered that the core has not been credited for. */
  private owed = 0

  constructor(
    private readonly engine: Engine,
    private readonly outgoing: Outgoing,
    private caller: { resolve(answer: Answer): void; reject(error: unknown): void } | undefined,
  ) {
    const { method, target, headers } = outgoing.parts
    this.hooks = outgoing.hooks
    this.transformRequest = outgoing.transformRequest
    this.trace = startTrace(method, target, headers)
  }

  start(): void {
    const { door, parts, extras, body, signal } = this.outgoing
    this.id = this.engine.start(this, door, parts, extras, body instanceof Uint8Array ? body : body !== null)
    signal?.addEventListener('abort', this)
  }

  /** The abort listener. */
  handleEvent(): void {
    this.fail(this.outgoing.signal?.reason)
  }

  cancel(): void {
    this.engine.cancel(this.id)
    this.finish()
  }

  receive(signal: Signal, text: string, number: number, bytes: Buffer | null, sender: Sender): void {
    switch (signal) {
      case Signal.Reply:
        this.answer(text, number, sender, bytes)
        return this.finish()
      case Signal.Head:
        return this.answer(text, number, sender, this.stream(text.includes('text/event-stream')))
      case Signal.Chunk:
        this.owed += 1
        this.awaited = undefined
        return this.download?.deref()?.controller.enqueue(bytes as Buffer)
      case Signal.End:
        this.download?.deref()?.controller.close()
        return this.finish()
      case Signal.WantBody:
        this.wanted += number
        return void this.feed()
      default:
        return this.fail(errorOf(JSON.parse(text) as Failure))
    }
  }

  private answer(
    packed: string,
    status: number,
    sender: Sender,
    body: Buffer | ReadableStream<Uint8Array> | null,
  ): void {
    this.trace?.end(status)
    this.caller?.resolve(new Answer(status, packed, body, sender))
    // The settled promise would keep the response from being collected.
    this.caller = undefined
  }

  private stream(isEventStream: boolean): ReadableStream<Uint8Array> {
    const source = {
      controller: undefined as unknown as Download['controller'],
      start(controller: Download['controller']): void {
        source.controller = controller
        // Next sends the head only with the first chunk, and the first event may be long in coming.
        if (isEventStream) controller.enqueue(new Uint8Array())
      },
      pull: (): void => {
        this.awaited = source
        for (; this.owed > 0; this.owed -= 1) this.engine.native.pull(this.id)
      },
      cancel: (): void => this.cancel(),
    }
    this.download = new WeakRef(source)
    abandoned.register(source, this, this)
    return new ReadableStream(source, { highWaterMark: 0 })
  }

  private async feed(): Promise<void> {
    if (this.isFeeding) return
    this.isFeeding = true
    const { native } = this.engine
    try {
      if (this.reader === undefined) {
        const { body } = this.outgoing
        this.reader = (typeof body === 'function' ? body() : (body as ReadableStream<Uint8Array>))?.getReader() ?? null
      }
      for (; this.wanted > 0; this.wanted -= 1) {
        const chunk = (await this.reader?.read())?.value
        // Left set, `isFeeding` makes this the last piece.
        if (chunk === undefined) return native.feed(this.id, true)
        native.feed(this.id, typeof chunk === 'string' ? Buffer.from(chunk) : chunk)
      }
      this.isFeeding = false
    } catch {
      native.feed(this.id, false)
    }
  }

  private fail(error: unknown): void {
    this.caller?.reject(error)
    this.download?.deref()?.controller.error(error)
    this.cancel()
  }

  private finish(): void {
    this.wanted = 0
    this.awaited = undefined
    this.trace?.end()
    this.outgoing.signal?.removeEventListener('abort', this)
    if (this.download) abandoned.unregister(this)
    // Nothing else would close a file that server code was sending. A browser's request must stay open for its answer.
    const { door, body } = this.outgoing
    if (door === Door.Server && body instanceof ReadableStream) (this.reader ?? body).cancel().catch(() => {})
  }
}
