import { nextBasePath, nextHeaders } from '../next/any-runtime'
import { cookieHeader, type CookieReader } from '../next/cookies'
import { checkNames } from '../next/needs'
import { mergeCookies, outboxes } from '../next/outbox'
import type { Config } from '../types/config'
import type { Session } from '../types/shared'
import { askApp } from './ask-app'
import { callerOf } from './caller'
import { failure } from './failure'
import { Incoming, type Head } from './incoming'
import { optionsOf } from './options'
import { cookieNames } from './session-cookie'

/** Anything that carries the browser's cookies. */
type RequestLike = Request | { cookies: { get(name: string): { value: string } | undefined } }

interface SessionOptions {
  /** Asks the app's own auth routes, which know of a logout or revocation. */
  confirm?: boolean
}

/** Who is calling. Without `request`, the cookies come from next/headers. It throws if it must ask, and gets no answer. */
export function getServerSession<User>(
  config: Config<User>,
  request?: RequestLike,
  options?: SessionOptions,
): Promise<Session<User>>
export function getServerSession<User>(
  request: RequestLike,
  config: Config<User>,
  options?: SessionOptions,
): Promise<Session<User>>
export async function getServerSession<User>(
  first: object,
  second?: object,
  options?: SessionOptions,
): Promise<Session<User>> {
  checkNames('getServerSession', options, ['confirm'])
  const swapped = second !== undefined && !('baseUrl' in first) && !('secret' in first)
  const config = (swapped ? second : first) as Config<User>
  const given = (swapped ? first : second) as RequestLike | undefined

  // Next is asked before `config` is read, so a prerender stops with no secret needed.
  const head = given === undefined ? { method: 'GET', headers: await nextHeaders().headers() } : headOf(config, given)
  const basePath = (given as { nextUrl?: { basePath?: string } } | undefined)?.nextUrl?.basePath || nextBasePath()
  const request = new Incoming(optionsOf(config), head, basePath)
  const { session, isInDoubt } = await callerOf(request)
  if (!isInDoubt && !(options?.confirm && session.isAuthenticated)) return session as Session<User>

  const confirmed = await askApp(request, 'read')
  // Only the middleware has an answer to put a cookie on. Elsewhere the app keeps the successor for the next request.
  const outbox = outboxes.get(given as Request)
  if (outbox)
    outbox.lines = mergeCookies(
      outbox.lines,
      request.outbox.map(([, line]) => line),
    )
  return confirmed as Session<User>
}

function headOf<User>(config: Config<User>, request: RequestLike): Head {
  const { headers, url, cookies } = (request ?? {}) as Partial<Request> & { cookies?: CookieReader }
  if (typeof headers?.get === 'function' && url) return request as Request
  if (typeof cookies?.get !== 'function') {
    throw failure('misconfigured', 'The request must be a Request, or an object such as { cookies: await cookies() }.')
  }
  const ours = (['user', 'guest'] as const).flatMap((slot) => cookieNames(optionsOf(config), slot))
  const names = cookies.getAll?.().map(({ name }) => name) ?? ours
  return { method: 'GET', headers: new Headers({ cookie: cookieHeader(names, cookies) }) }
}
