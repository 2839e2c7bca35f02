// Asking the app's own `auth/session` what a cookie cannot tell. The addon answers there, with the store behind it.
import { cookieName } from '../next/cookies'
import type { Session } from '../types/shared'
import { failure } from './failure'
import type { Incoming } from './incoming'
import { parseUrl } from './path'
import { cookieNames } from './session-cookie'

/** For a `page`, the app also refreshes a token that is due and counts the request as use. A `read` does neither. */
export type Purpose = 'page' | 'read'

interface NetlifyContext {
  site?: { name?: string; url?: string }
  deploy?: { context?: string; id?: string; published?: boolean }
}

const PURPOSE_HEADER = 'x-gatehouse-edge'
const TIMEOUT = 10_000
/** What says who is calling and from where. */
const PASSED_ON = ['cookie', 'authorization', 'user-agent', 'x-forwarded-for']

/** The session as the app sees it. Its new cookies go in the outbox. Only its plain answer says that there is none. */
export async function askApp(request: Incoming, purpose: Purpose): Promise<Session> {
  const { proxy, isExternal } = request.options
  // The library that owns such a session may have `auth/session` for itself, as Auth.js does.
  const url = `${appOrigin(request)}${request.basePath}${proxy.mount}/auth/${isExternal ? 'me' : 'session'}`
  // The question has come back to the middleware, which would ask again for ever.
  if (request.headers.has(PURPOSE_HEADER)) throw unanswered(`${url} must be served by createProxyHandler`)

  const abort = new AbortController()
  const timer = setTimeout(() => abort.abort(), TIMEOUT)
  let response: Response
  let body: unknown
  try {
    response = await get(url, { headers: questionHeaders(request, purpose), signal: abort.signal })
    body = await response.json().catch(() => undefined)
  } catch (error) {
    // The runtime's own message may quote a header, and with it the cookie.
    const why = abort.signal.aborted
      ? `no answer in ${TIMEOUT / 1000} s`
      : `the connection failed, with ${(error as Error).name}`
    throw unanswered(`${url}: ${why}`)
  } finally {
    clearTimeout(timer)
  }

  const code = response.headers.get('x-gatehouse-error')
  const session = response.status === 200 ? sessionIn(body) : undefined
  if (session || code) passCookiesOn(request, response)
  if (session) return session
  const detail = `${url} answered ${response.status} ${code ?? 'with no session. It must be a route of next-gatehouse'}`
  if (code === 'refresh_unavailable')
    throw failure(code, 'The session could not be refreshed just now, and is still signed in. Try again.')
  if (code === 'misconfigured')
    throw failure(code, "The app's auth routes are misconfigured. Their log says how.", detail)
  if (code !== 'rate_limited') throw unanswered(detail)
  request.outbox.push(['retry-after', response.headers.get('retry-after') ?? '1'])
  throw failure(code, 'Too many requests. Try again after the time in Retry-After.', detail)
}

/** Never from the request: whoever chose its `Host` would be sent the cookie, and could answer for any user. */
function appOrigin({ options }: Incoming): string {
  // Next's own server sets this, to reach itself.
  const own = typeof process === 'undefined' ? undefined : process.env.__NEXT_PRIVATE_ORIGIN
  const origin = parseUrl(own || options.origin || netlifyUrl() || '')?.origin
  if (origin) return origin
  throw failure(
    'misconfigured',
    "The Edge entry must ask the app's own auth routes about this session, and does not know where they are. Set `appUrl`.",
  )
}

/** A preview must ask itself, and not the site that is published. */
function netlifyUrl(): string | undefined {
  const { site, deploy } = (globalThis as { Netlify?: { context?: NetlifyContext | null } }).Netlify?.context ?? {}
  if (deploy?.published || deploy?.context === 'dev') return site?.url
  return deploy?.id && site?.name && `https://${deploy.id}--${site.name}.netlify.app`
}

function questionHeaders(request: Incoming, purpose: Purpose): Headers {
  const headers = new Headers({ accept: 'application/json', [PURPOSE_HEADER]: purpose })
  for (const name of [...PASSED_ON, request.options.clientAddress?.header]) {
    const value = name && request.headers.get(name)
    if (value) headers.set(name, value)
  }
  // Asked on loopback, the app would accept the unprefixed cookie that a sibling domain can plant.
  if (request.hosts[0]) headers.set('x-forwarded-host', request.hosts[0])
  headers.set('x-forwarded-proto', request.scheme)
  return headers
}

/** The cookie follows no redirect, but for the one that `trailingSlash` makes. */
async function get(url: string, given: RequestInit): Promise<Response> {
  const init: RequestInit = { ...given, redirect: 'manual', cache: 'no-store' }
  const response = await fetch(url, init)
  if (response.status !== 308 || !response.headers.get('location')?.endsWith(`${new URL(url).pathname}/`))
    return response
  await response.body?.cancel()
  return fetch(`${url}/`, init)
}

function passCookiesOn({ options, outbox }: Incoming, response: Response): void {
  const ours = [...cookieNames(options, 'user'), ...cookieNames(options, 'guest'), options.csrf.cookieName]
  for (const line of response.headers.getSetCookie()) {
    if (ours.includes(cookieName(line))) outbox.push(['set-cookie', line])
  }
}

/** Only the fields of a session, so that nothing else in an answer reaches the app's code. */
function sessionIn(body: unknown): Session | undefined {
  const { isAuthenticated, isGuest, user, userId, roles, permissions, pending, expiresAt, accessTokenExpiresAt } =
    (body ?? {}) as Session
  if (typeof isAuthenticated !== 'boolean' || !Array.isArray(roles) || !Array.isArray(permissions)) return undefined
  const times = { expiresAt, accessTokenExpiresAt }
  return { isAuthenticated, isGuest, user, userId, roles, permissions, pending, ...times } as Session
}

function unanswered(detail: string) {
  const message = "The session could not be checked, as the app's own auth routes gave no usable answer. Try again."
  return failure('store_unavailable', message, detail)
}
