import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { BackendError, GatehouseError } from '../errors'
import { engineFor, type Engine } from '../native/engine'
import { packHeaders } from '../native/parts'
import type { Extras } from '../native/protocol'
import type { Config } from '../types/config'
import { Door } from '../types/generated'
import type { RequestLike } from '../types/session'
import type { CallOptions, Result } from '../types/shared'
import type { Answer } from '../web/answer'
import { exchange, type Outgoing } from '../web/exchange'
import { checkNames } from './needs'
import { ownFailure, resultOf } from './result'
import { workUnit } from './runtime'
import { detachedVisit, resolveVisit, type Visit } from './visit'

export interface ApiClientOptions {
  /** Whose session to use. Default: the cookies of next/headers. */
  request?: RequestLike
  /** Sends no token and needs no session, unless a call says otherwise. */
  skipAuth?: boolean
  /** Throws a `BackendError` in place of returning `{ error }`. */
  throwOnError?: boolean
  /** How often to repeat a GET, HEAD, OPTIONS, PUT or DELETE that met a passing fault. Default 0. */
  retries?: number
}

export type ApiClient = Record<
  'get' | 'post' | 'put' | 'patch' | 'delete',
  <T = unknown>(path: string, options?: CallOptions) => Promise<Result<T>>
> & {
  /** The response as it came, whatever its status, with a body that streams. */
  fetch(path: string, init?: RequestInit): Promise<Response>
}

type Prepared = Outgoing & { engine: Engine; hooks: Visit }

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'])
const PASSING = new Set([408, 429, 502, 503, 504])
const FIRST_PAUSE = 100
const LONGEST_PAUSE = 5000
const MOST_RETRIES = 10

/** Calls the backend from server code, as the current user. It does not use `fetch`, so Next caches no answer. */
export function createApiClient<User>(config: Config<User>, defaults: ApiClientOptions = {}): ApiClient {
  checkNames('createApiClient', defaults, ['request', 'skipAuth', 'throwOnError', 'retries'])
  const { retries = 0 } = defaults
  if (!Number.isInteger(retries) || retries < 0 || retries > MOST_RETRIES) {
    throw new GatehouseError('misconfigured', `\`retries\` must be a whole number from 0 to ${MOST_RETRIES}.`)
  }

  function visitFor({ skipAuth = defaults.skipAuth }: CallOptions): Visit | Promise<Visit> {
    return skipAuth && !defaults.request && !hasVisitor() ? detachedVisit({}) : resolveVisit(config, defaults.request)
  }

  // Under Next every promise is tracked, at a cost that shows in a page of many calls. So none is awaited needlessly.
  async function prepare(method: string, path: string, options: CallOptions, readsAll: boolean): Promise<Prepared> {
    const { signal, timeout, skipSanitize, skipAuth = defaults.skipAuth } = options
    const target = targetOf(path, options.params)
    const found = visitFor(options)
    const visit = 'identity' in found ? found : await found
    const engine = engineFor(config)
    const headers = options.headers || options.body !== undefined ? new Headers(options.headers) : undefined
    const body = headers && options.body !== undefined ? await encodeBody(options.body, headers) : null
    const parts = { method, target, headers: visitHeaders(config, visit), peer: visit.peer }
    const { unconfirmed } = visit
    const packed = packHeaders(headers ?? [])
    const extras: Extras = { to: 'api', headers: packed, skipAuth, skipSanitize, timeout, readsAll, unconfirmed }
    return { engine, door: Door.Server, parts, extras, body, signal, hooks: visit }
  }

  async function send(call: Prepared): Promise<Answer> {
    const allowed = IDEMPOTENT.has(call.parts.method) && !(call.body instanceof ReadableStream) ? retries : 0
    for (let attempt = 0; ; attempt++) {
      const answer = await exchange(call.engine, call)
      const cookies = answer.takeCookies()
      if (cookies.length) await call.hooks.setCookies(cookies)
      const pause = attempt < allowed ? pauseBefore(attempt, answer) : undefined
      if (pause === undefined) return answer
      await answer.response.body?.cancel()
      await sleep(pause, undefined, { signal: call.signal ?? undefined })
    }
  }

  const verb =
    (method: string) =>
    async <T>(path: string, options: CallOptions = {}): Promise<Result<T>> => {
      // Outside the `try`: Next throws here to end a prerender.
      const call = await prepare(method, path, options, true)
      let result: Result<T>
      try {
        const read = resultOf<T>(await send(call))
        result = 'status' in read ? read : await read
      } catch (error) {
        result = unanswered(error, options.signal)
      }
      if (result.error !== undefined && defaults.throwOnError) throw new BackendError(result)
      return result
    }

  return {
    get: verb('GET'),
    post: verb('POST'),
    put: verb('PUT'),
    patch: verb('PATCH'),
    delete: verb('DELETE'),
    async fetch(path, { method = 'GET', body, headers, signal } = {}) {
      const options = { body: body ?? undefined, headers, signal: signal ?? undefined }
      return (await send(await prepare(method.toUpperCase(), path, options, false))).response
    },
  }
}

/** Scripts, cached functions and `generateStaticParams` have none. A prerender has one to come, and must wait for it. */
function hasVisitor(): boolean {
  const unit = workUnit()
  return unit !== undefined && unit.phase !== 'after' && (unit.type === 'request' || unit.type.startsWith('prerender'))
}

/** The core takes the locale from the Referer, which for a page being rendered is the page before it. */
function visitHeaders<User>(config: Config<User>, visit: Visit): string {
  const unit = config.i18n && workUnit()
  if (unit?.phase !== 'render' || !unit.url) return visit.headers()
  const request = visit.request()
  const headers = new Headers(request.headers)
  headers.set('referer', request.url)
  return packHeaders(headers)
}

function targetOf(path: string, params: object | undefined): string {
  if (typeof path !== 'string' || /^([a-z][a-z\d+.-]*:)?\/\//i.test(path)) {
    const message =
      'An API client takes a path below `baseUrl`, such as "/users". List other hosts in `proxy.upstreams`.'
    throw new GatehouseError('bad_request', message, { status: 400 })
  }
  // Not through `URL`, which would resolve the dot segments that the core refuses.
  const target = (path.startsWith('/') ? path : `/${path}`).replace(/[^!-~]+|["#<>`]/g, encodeURIComponent)
  if (params === undefined) return target
  const query = new URLSearchParams(params instanceof URLSearchParams ? params : undefined)
  for (const [name, value] of Object.entries(params)) {
    for (const item of [value].flat()) {
      if (item !== undefined && item !== null) query.append(name, item instanceof Date ? item.toISOString() : item)
    }
  }
  return query.size ? `${target}${target.includes('?') ? '&' : '?'}${query}` : target
}

/** All but streams become bytes, which have a length and can be sent again after a refresh. */
async function encodeBody(body: unknown, headers: Headers): Promise<ReadableStream | Uint8Array> {
  if (body instanceof ReadableStream) return body
  if (body instanceof Object && Symbol.asyncIterator in body)
    return Readable.toWeb(Readable.from(body as AsyncIterable<unknown>, { objectMode: false })) as ReadableStream
  const asItIs =
    typeof body === 'string' ||
    ArrayBuffer.isView(body) ||
    [FormData, URLSearchParams, Blob, ArrayBuffer].some((kind) => body instanceof kind)
  if (!asItIs) {
    if (!headers.has('content-type')) headers.set('content-type', 'application/json')
    return Buffer.from(JSON.stringify(body))
  }
  const encoded = new Response(body as BodyInit)
  const type = encoded.headers.get('content-type')
  // A multipart type names its boundary, so the caller's cannot be right.
  if (type && (body instanceof FormData || !headers.has('content-type'))) headers.set('content-type', type)
  return new Uint8Array(await encoded.arrayBuffer())
}

/** In ms. `undefined` when trying again would not help, or the backend asks for a longer wait than a page can bear. */
function pauseBefore(attempt: number, answer: Answer): number | undefined {
  if (!PASSING.has(answer.status)) return undefined
  const stated = answer.header('retry-after') ?? '0'
  const asked = (/^\d+$/.test(stated) ? Number(stated) * 1000 : Date.parse(stated) - Date.now()) || 0
  if (asked > LONGEST_PAUSE) return undefined
  return Math.max(asked, Math.min(FIRST_PAUSE * 2 ** attempt, LONGEST_PAUSE) * (0.5 + Math.random() / 2))
}

function unanswered(error: unknown, signal: AbortSignal | undefined): Result<never> {
  if (signal?.aborted) return { error: 'The call was aborted.', code: 'aborted', status: 0 }
  if (!(error instanceof GatehouseError)) throw error
  return ownFailure({ error: error.message, code: error.code, status: error.status })
}
