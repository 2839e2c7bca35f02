// The node:http door: Pages Router API routes, Express, custom servers and the fast path.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { Readable, type Duplex } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { engineFor, type Engine } from '../native/engine'
import { targetOf, unpackHeaders, webRequestOf } from '../native/parts'
import type { Extras, HeaderPairs } from '../native/protocol'
import { nextBasePath } from '../next/runtime'
import type { Config } from '../types/config'
import { Door, Sender } from '../types/generated'
import { serve } from '../web/handlers'
import { dropCdnHeaders, failureResponse, rateLimitedResponse } from '../web/respond'
import { withBody } from './body'
import { Relay, whenOver } from './relay'
import { upgrade } from './socket'

export interface NodeHandler<Result = Promise<void>> {
  /** A request outside the mount goes to `next`, or is answered 404 if there is none. */
  (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void): Result
  /** Proxies a WebSocket: `server.on('upgrade', handler.upgrade)`. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void
}

/**
 * The auth routes and the proxy on `node:http`. The target, compressed bytes and lengths pass untouched.
 *
 * ```ts
 * export default createNodeHandler(auth) // pages/api/[...path].ts
 * export const config = { api: { bodyParser: false, responseLimit: false } }
 * ```
 */
export function createNodeHandler<User>(config: Config<User>): NodeHandler {
  // Next's server may not know its `basePath` yet at import.
  let made: NodeHandler<void> | undefined
  const handler = (): NodeHandler<void> => (made ??= nodeHandlerFor(config, nextBasePath()))
  // Next warns about an API route whose promise settles before it has answered.
  const awaited = (request: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void> =>
    new Promise((resolve) => {
      whenOver(request, response, resolve)
      handler()(request, response, next)
    })
  return Object.assign(awaited, {
    upgrade: (...args: Parameters<NodeHandler['upgrade']>) => handler().upgrade(...args),
  })
}

export function nodeHandlerFor<User>(config: Config<User>, basePath?: string): NodeHandler<void> {
  const extras = basePath ? { basePath } : undefined
  const handle = (request: IncomingMessage, response: ServerResponse, next?: () => void): void => {
    try {
      const engine = engineFor(config)
      if (typeof next === 'function' && !isBelowMount(engine, basePath, targetOf(request))) return next()
      withBody(request, (body) => start(engine, extras, request, response, body))
    } catch (thrown) {
      fail(config, request, response, thrown)
    }
  }
  return Object.assign(handle, {
    upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => upgrade(config, extras, request, socket, head),
  })
}

function start(
  engine: Engine,
  extras: Extras | undefined,
  request: IncomingMessage,
  response: ServerResponse,
  body: Uint8Array | boolean,
): void {
  const { config } = engine
  try {
    if (!config.proxy?.transformRequest && !config.proxy?.transformResponse) {
      return new ResponseRelay(engine, request, request, response).start(Door.Node, extras, body)
    }
    // These hooks take Web objects, so such a configuration goes by the Web door.
    const left = new AbortController()
    whenOver(request, response, () => left.abort())
    const hasBody = body !== false && request.method !== 'GET' && request.method !== 'HEAD'
    const bytes = hasBody ? ((body === true ? Readable.toWeb(request) : body) as BodyInit) : null
    const web = webRequestOf(request, { body: bytes, signal: left.signal })
    if (body instanceof Uint8Array) web.headers.set('content-length', String(body.length))
    void send(response, serve(config, Door.Web, web, { ...extras, peer: request.socket.remoteAddress }))
  } catch (thrown) {
    fail(config, request, response, thrown)
  }
}

class ResponseRelay extends Relay<ServerResponse> {
  protected reply(status: number, headers: string, body: Buffer | null, sender: Sender): void {
    const { config } = this.engine
    if (sender === Sender.Refusal && status === 429 && config.rateLimit?.onRateLimited) {
      const ours = new Response(body as BodyInit, { status: 429, headers: unpackHeaders(headers) })
      return void send(this.sink, rateLimitedResponse(config, this.request(), ours))
    }
    this.writeHead(status, headers)
    this.sink.end(body)
  }

  protected head(status: number, headers: string): void {
    this.writeHead(status, headers)
    flushHead(this.sink, headers)
  }

  protected fail(error: unknown): void {
    fail(this.engine.config, this.incoming, this.sink, error)
  }

  private writeHead(status: number, packed: string): void {
    const response = this.sink
    const isUntouched = response.getHeaderNames().length === 0 && !Object.hasOwn(response, 'writeHead')
    if (isUntouched) response.writeHead(status, packed ? packed.split('\n') : [])
    else mergeHead(response, status, unpackHeaders(packed))
  }
}

/** Node 20's `flushHeaders` writes UTF-8, which would encode a header's own bytes a second time. */
function flushHead(response: ServerResponse, headers: string): void {
  if (/[\x80-\xff]/.test(headers)) response.write(Buffer.alloc(0))
  else response.flushHeaders()
}

/** Keeps the cookies that a middleware has already set. */
function mergeHead(response: ServerResponse, status: number, headers: HeaderPairs): void {
  for (const [name] of headers) if (name !== 'set-cookie' && name !== 'vary') response.removeHeader(name)
  for (const [name, value] of headers) response.appendHeader(name, value)
  if (String(response.getHeader('cache-control')).startsWith('private')) dropCdnHeaders(response)
  response.writeHead(status)
}

async function send(response: ServerResponse, answer: Response | Promise<Response>): Promise<void> {
  try {
    const { status, headers, body } = await answer
    mergeHead(response, status, [...headers])
    if (!body) return void response.end()
    flushHead(response, [...headers.values()].join())
    await pipeline(body, response, { end: false })
    response.end()
  } catch {
    breakOff(response)
  }
}

/** Over HTTP/1.0, which is nginx's default, a close may be the body's end. Only a reset tells that it is not whole. */
function breakOff(response: ServerResponse): void {
  try {
    if (response.req.httpVersion === '1.0') response.socket?.resetAndDestroy()
  } catch {
    // Only plain TCP can be reset.
  }
  response.destroy()
}

/** Once the head is out, only a broken connection tells the client that the body is not whole. */
function fail<User>(config: Config<User>, request: IncomingMessage, response: ServerResponse, thrown: unknown): void {
  const where = { method: request.method ?? '', path: targetOf(request).split('?', 1)[0] ?? '' }
  const answer = failureResponse(thrown, config, { ...where, headers: request.headers })
  if (response.headersSent) breakOff(response)
  else void send(response, answer)
}

function isBelowMount({ settings }: Engine, basePath: string | undefined, target: string): boolean {
  const isBelow = (prefix: string): boolean =>
    target.startsWith(prefix) && /^(?:$|[/?])/.test(target.slice(prefix.length))
  return isBelow(settings.mount) || isBelow((basePath || settings.basePath) + settings.mount)
}
