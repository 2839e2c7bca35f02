// What the core answered. A `Response` costs more than the rest of a small call, so one is made only for who asks.
import { unpackHeaders } from '../native/parts'
import type { HeaderPairs } from '../native/protocol'
import type { Sender } from '../types/generated'

const UTF8 = new TextDecoder()

export class Answer {
  private headers: HeaderPairs
  private made: Response | undefined

  constructor(
    readonly status: number,
    packedHeaders: string,
    private readonly body: Buffer | ReadableStream<Uint8Array> | null,
    readonly sender: Sender,
  ) {
    this.headers = unpackHeaders(packedHeaders)
  }

  get response(): Response {
    return (this.made ??= new Response(this.body as BodyInit | null, { status: this.status, headers: this.headers }))
  }

  /** `name` is in lower case. */
  header(name: string): string | null {
    const values = this.valuesOf(name)
    return values.length > 0 ? values.join(', ') : null
  }

  /** Removes the Set-Cookie lines, before there is a `response`. */
  takeCookies(): string[] {
    const lines = this.valuesOf('set-cookie')
    if (lines.length > 0) this.headers = this.headers.filter(([name]) => name !== 'set-cookie')
    return lines
  }

  text(): string | Promise<string> {
    return this.body instanceof ReadableStream ? this.response.text() : UTF8.decode(this.body ?? undefined)
  }

  private valuesOf(wanted: string): string[] {
    return this.headers.filter(([name]) => name === wanted).map(([, value]) => value)
  }
}
