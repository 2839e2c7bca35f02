// A browser's request as the app's server code holds it, and the way back for a new cookie.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { GatehouseError } from '../errors'
import { engineFor } from '../native/engine'
import { nodePartsOf, packHeaders, partsOf, webRequestOf } from '../native/parts'
import type { CallHooks, HeaderPairs } from '../native/protocol'
import type { Config } from '../types/config'
import type { RequestLike } from '../types/session'
import { dropCdnHeaders } from '../web/respond'
import { cookieHeader, isSetCookie, parseCookies, parseSetCookie, type CookieReader } from './cookies'
import { mergeCookies, outboxes } from './outbox'
import { nextHeaders, workUnit } from './runtime'

export interface Visit extends CallHooks {
  /** The cookies were set during this request, so the browser may not have them. */
  readonly unconfirmed?: boolean
  readonly peer?: string
  /** Every header, packed. */
  headers(): string
  /** Only the headers that say who is calling, packed. */
  identity(): string
  canSetCookies(): boolean
  /** Sends Set-Cookie lines to the browser, where there is a way. If not, the core keeps the successor for later. */
  setCookies(lines: string[]): void | Promise<void>
}

type CookieStore = Awaited<ReturnType<typeof import('next/headers').cookies>>

export function visitOf<User>(config: Config<User>, request: RequestLike): Visit {
  const { headers, cookies } = (request ?? {}) as { headers?: { get?: unknown }; cookies?: Partial<CookieReader> }
  if (typeof headers?.get === 'function' && (request as Request).url) return new WebVisit(request as Request)
  if (typeof cookies?.get === 'function') {
    // `getToken` and `getUser` read cookies that are not ours.
    const names = cookies.getAll?.().map(({ name }) => name) ?? engineFor(config).settings.cookieNames
    return detachedVisit({ cookie: cookieHeader(names, cookies as CookieReader) })
  }
  if (headers && typeof headers === 'object' && !headers.get) return new NodeVisit(request as IncomingMessage)
  const message =
    'The request must be a Request, an IncomingMessage, or an object such as { cookies: await cookies() }.'
  throw new GatehouseError('misconfigured', message)
}

/** No cookie can change during a render, so its components and their calls share one visit. */
const renders = new WeakMap<object, { config: object; visit: Promise<Visit> }>()

/** The request that Next is serving. */
export function currentVisit<User>(config: Config<User>): Promise<Visit> {
  const unit = workUnit()
  if (unit?.type !== 'request' || unit.phase !== 'render') return readVisit(config)
  const known = renders.get(unit)
  if (known?.config === config) return known.visit
  const visit = readVisit(config)
  renders.set(unit, { config, visit })
  return visit
}

/** It asks Next before it reads `config`, so a prerender stops with no secret needed. */
async function readVisit<User>(config: Config<User>): Promise<Visit> {
  const next = nextHeaders()
  const store = await next.cookies()
  return new NextVisit(store, await next.headers(), engineFor(config).settings.cookieNames)
}

export function resolveVisit<User>(config: Config<User>, request: RequestLike | undefined): Visit | Promise<Visit> {
  return request === undefined ? currentVisit(config) : visitOf(config, request)
}

/** A visit with no response to write to. */
export function detachedVisit(headers: Record<string, string>): Visit {
  const packed = () => packHeaders(Object.entries(headers))
  return {
    // A cookie store also shows what was set during this request.
    unconfirmed: true,
    headers: packed,
    identity: packed,
    request: () => new Request('http://localhost/', { headers }),
    canSetCookies: () => false,
    setCookies() {},
  }
}

/** Passes on the cookies among a verdict's headers. */
export function deliver(visit: Visit, headers: HeaderPairs | undefined): void | Promise<void> {
  const lines = headers?.filter(isSetCookie).map(([, line]) => line)
  if (lines?.length) return visit.setCookies(lines)
}

function packIdentity(cookie?: string | null, host?: string | null, forwardedHost?: string | null): string {
  const packed = host ? `cookie\n${cookie ?? ''}\nhost\n${host}` : `cookie\n${cookie ?? ''}`
  return forwardedHost ? `${packed}\nx-forwarded-host\n${forwardedHost}` : packed
}

function store(cookies: CookieStore, lines: string[]): void {
  for (const line of lines) cookies.set(parseSetCookie(line))
}

const inAction = (): boolean => workUnit()?.phase === 'action' && workUnit()?.type === 'request'

export class WebVisit implements Visit {
  constructor(private readonly source: Request) {}

  headers(): string {
    return partsOf(this.source).headers
  }

  identity(): string {
    const { headers } = this.source
    // A Request made by hand has only its URL.
    const host = headers.get('host') ?? this.source.url.split('/', 3)[2]
    return packIdentity(headers.get('cookie'), host, headers.get('x-forwarded-host'))
  }

  request(): Request {
    return this.source
  }

  canSetCookies(): boolean {
    return outboxes.has(this.source) || inAction()
  }

  async setCookies(lines: string[]): Promise<void> {
    const outbox = outboxes.get(this.source)
    // Through Next, a cookie survives a thrown redirect, and a later `login` or `logout` replaces it.
    if (outbox?.preferNext !== false && inAction()) {
      const next = nextHeaders()
      // The app may hold another user's request, whose cookie must not go to this browser.
      const ours = (await next.headers()).get('cookie') === this.source.headers.get('cookie')
      if (ours) return store(await next.cookies(), lines)
    }
    if (outbox) outbox.lines = mergeCookies(outbox.lines, lines)
  }
}

export class NodeVisit implements Visit {
  constructor(
    private readonly source: IncomingMessage,
    private readonly given?: ServerResponse,
  ) {}

  get peer(): string | undefined {
    return this.source.socket?.remoteAddress
  }

  headers(): string {
    return nodePartsOf(this.source).headers
  }

  identity(): string {
    const { headers } = this.source
    return packIdentity(headers.cookie, headers.host, headers['x-forwarded-host']?.toString())
  }

  request(): Request {
    return webRequestOf(this.source)
  }

  canSetCookies(): boolean {
    return this.response() !== undefined
  }

  setCookies(lines: string[]): void {
    const res = this.response()
    if (!res) return
    res.setHeader('set-cookie', mergeCookies([res.getHeader('set-cookie') ?? []].flat().map(String), lines))
    res.setHeader('cache-control', 'private, no-store')
    dropCdnHeaders(res)
  }

  /** Node links a request to its response only by way of the socket. */
  private response(): ServerResponse | undefined {
    const current = (this.source.socket as { _httpMessage?: ServerResponse } | undefined)?._httpMessage
    const res = this.given ?? (current?.req === this.source ? current : undefined)
    return res?.headersSent ? undefined : res
  }
}

class NextVisit implements Visit {
  readonly unconfirmed: boolean
  private readonly cookie: string
  private packed: string | undefined

  constructor(
    private readonly cookies: CookieStore,
    private readonly received: Headers,
    names: string[],
  ) {
    // `cookies()` shows a login made earlier in this action; the header does not.
    const header = received.get('cookie') ?? ''
    const sent = parseCookies(header)
    this.unconfirmed = names.some((name) => (cookies.get(name)?.value ?? '') !== (sent.get(name) ?? ''))
    this.cookie = this.unconfirmed ? cookieHeader(new Set([...sent.keys(), ...names]), cookies) : header
  }

  headers(): string {
    return (this.packed ??= packHeaders(this.pairs()))
  }

  identity(): string {
    return packIdentity(this.cookie, this.received.get('host'), this.received.get('x-forwarded-host'))
  }

  request(): Request {
    const { received } = this
    const url = new URL(`${received.get('x-forwarded-proto') === 'https' ? 'https' : 'http'}://localhost`)
    url.host = received.get('x-forwarded-host') ?? received.get('host') ?? url.host
    url.pathname = workUnit()?.url?.pathname ?? '/'
    return new Request(url, { headers: this.pairs() })
  }

  canSetCookies(): boolean {
    return inAction()
  }

  setCookies(lines: string[]): void {
    if (inAction()) store(this.cookies, lines)
  }

  private pairs(): HeaderPairs {
    const pairs: HeaderPairs = [...this.received].filter(([name]) => name !== 'cookie')
    if (this.cookie) pairs.push(['cookie', this.cookie])
    return pairs
  }
}
