// What a backend tells a caller who has no credentials.
import http from 'node:http'
import https from 'node:https'

export interface Reply {
  status: number
  headers: http.IncomingHttpHeaders
  text: string
}

const TIMEOUT = 10_000
const MAX_TIMEOUTS = 2
// Large APIs have OpenAPI documents of a few megabytes.
const MAX_BYTES = 32 * 1024 * 1024

/** Asks each question once, only of the backend's own origin, and follows no redirect. `null` is no answer. */
export class Site {
  readonly origin: string
  /** The path of the backend's URL, with no last slash. */
  readonly root: string
  private readonly replies = new Map<string, Promise<Reply | null>>()
  private timeouts = 0

  constructor(
    readonly url: string,
    private readonly headers: Record<string, string | undefined> = {},
  ) {
    this.origin = new URL(url).origin
    this.root = url.slice(this.origin.length)
  }

  get(path: string, root = this.root): Promise<Reply | null> {
    return this.once(root + path)
  }

  /** Posts to a path. An empty login names no account, so none counts it as a failed attempt. */
  knock(path: string, body: object = {}): Promise<Reply | null> {
    return this.once(this.root + path, JSON.stringify(body))
  }

  private once(path: string, body?: string): Promise<Reply | null> {
    const key = `${path} ${body}`
    const reply = this.replies.get(key) ?? this.send(path, body).catch(() => null)
    this.replies.set(key, reply)
    return reply
  }

  private async send(path: string, body: string | undefined): Promise<Reply | null> {
    if (this.timeouts >= MAX_TIMEOUTS) return null
    const signal = AbortSignal.timeout(TIMEOUT)
    const headers = {
      accept: 'application/json',
      'user-agent': 'next-gatehouse',
      ...(body && { 'content-type': 'application/json' }),
      ...this.headers,
    }
    const options = { method: body ? 'POST' : 'GET', path, headers, signal }
    const { request } = this.origin.startsWith('https:') ? https : http
    try {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        request(this.origin, options, resolve).on('error', reject).end(body)
      })
      return { status: response.statusCode ?? 0, headers: response.headers, text: await textOf(response) }
    } finally {
      if (signal.aborted) this.timeouts += 1
    }
  }
}

async function textOf(response: http.IncomingMessage): Promise<string> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of response) {
    if ((size += chunk.length) > MAX_BYTES) return ''
    chunks.push(chunk)
  }
  return new TextDecoder().decode(Buffer.concat(chunks))
}

export function jsonOf(reply: Reply | null): unknown {
  try {
    return JSON.parse(reply?.text ?? '')
  } catch {
    return undefined
  }
}

/** What is at these keys of a value that may have any shape. */
export const at = (value: unknown, ...keys: string[]): unknown =>
  keys.reduce((held, key) => (held instanceof Object ? (held as Record<string, unknown>)[key] : undefined), value)

export const cookieNames = (lines: string[] = []): string[] =>
  lines.flatMap((line) => /^([\w.-]+)=(?!;|""|$)/.exec(line)?.[1] ?? [])

export const isCsrfName = (text: string): boolean => /[cx]srf/i.test(text)

/** The backend has a route there. In debug mode, Django answers 500 to a POST that lacks its last slash. */
export function exists(reply: Reply | null): reply is Reply {
  if (!reply || reply.status === 404 || reply.status === 405) return false
  return (reply.status < 300 || reply.status >= 400) && !reply.text.includes('APPEND_SLASH')
}

export function isCsrfRefusal({ status, text }: Reply): boolean {
  if (status === 419) return true
  if (status === 403) return isCsrfName(text)
  // Flask-WTF and ASP.NET. A form that is shown again names its CSRF field too, so the words must be a complaint.
  if (status === 400)
    return /[cx]srf (session )?token (is )?(missing|invalid)|(invalid|missing) ([cx]srf|anti-?forgery)/i.test(text)
  // In production, Rails gives no reason but the name of the status, or its stock page.
  const rails = /AuthenticityToken|^{"status":422,"error":"Unprocessable \w+"}$|change you wanted was rejected/
  return status === 422 && rails.test(text)
}

/** The errors of an OAuth token endpoint (RFC 6749, 5.2), which wants a client and not just an account. */
export const wantsClient = (reply: Reply): boolean =>
  ['invalid_client', 'invalid_request', 'unsupported_grant_type'].includes(at(jsonOf(reply), 'error') as string)
