// The middleware's steps, from Next's request to its answer. The Edge entry shares them, so nothing here may need Node.
import type { NextFetchEvent, NextRequest } from 'next/server'
import type { CheckOptions, HeaderPairs, Verdict } from '../native/protocol'
import type { Config } from '../types/config'
import type { Session } from '../types/session'
import { errorResponse, failureOf, redirectResponse, refusalResponse, withHeaders } from '../web/respond'
import { pageAfter, withoutDataPrefix, type Address, type PageFinder } from './address'
import { isNextSignal } from './any-runtime'
import { truncation } from './body-limit'
import { isSetCookie, parseCookies } from './cookies'
import { localePrefixes } from './locale'
import { mergeCookies, outboxes, withCookies } from './outbox'

type Outcome = Response | null | undefined | void

export interface MiddlewareOptions<User = unknown> {
  /** Runs first. A response that it returns is final, and no rule is applied. */
  beforeAuth?(request: NextRequest, event: NextFetchEvent): Outcome | Promise<Outcome>
  /** Runs once access is granted. A response that it returns is used in place of `next`'s, and gets any new cookie. */
  afterAuth?(request: NextRequest, session: Session<User>, event: NextFetchEvent): Outcome | Promise<Outcome>
  /** Another middleware, run once access is granted. It sees the new cookie, and its own answer is kept. */
  next?(request: NextRequest, event: NextFetchEvent): Outcome | Promise<Outcome>
}

export type Middleware = (request: NextRequest, event?: NextFetchEvent) => Promise<Response>

/** What differs between the addon's middleware and the Edge entry's. */
export interface Judge {
  /** `target` is the path and query, with `basePath` and any locale of `config.i18n`. */
  check<User>(
    config: Config<User>,
    request: Request,
    target: string,
    options?: CheckOptions,
  ): Verdict | Promise<Verdict>
  servedPage: PageFinder
  /** Whether Next sends a redirect to its own origin as a bare path. */
  shortensRedirects(): boolean
}

export const HOOKS = ['beforeAuth', 'afterAuth', 'next']

const OVERRIDES = 'x-middleware-override-headers'
/** Or the Pages Router would remember a prefetch's outcome past a login or logout. */
const NO_ROUTER_CACHE: HeaderPairs[number] = ['x-middleware-cache', 'no-cache']

export function middlewareOf<User>(judge: Judge, config: Config<User>, hooks: MiddlewareOptions<User>): Middleware {
  const { beforeAuth, afterAuth, next } = hooks
  return async (request, event) => {
    const early = beforeAuth && (await beforeAuth(request, event!))
    if (early) return early

    const basePath = request.nextUrl?.basePath || undefined
    let verdict: Verdict
    let address: Address
    try {
      address = addressOf(request)
      // A hook may yet rewrite the request, so its page is known only afterwards.
      const served = afterAuth || next ? undefined : judge.servedPage(config, address)
      const options =
        basePath || afterAuth || served ? { basePath, served, withSession: Boolean(afterAuth) } : undefined
      const checked = judge.check(config, request, targetOf(config, address), options)
      verdict = 'session' in checked ? checked : await checked
    } catch (error) {
      return failureOf(error, config, request)
    }

    let { handOver, headers } = verdict
    if (verdict.preflight) return withHeaders(new Response(null, { status: 204 }), headers)
    if (verdict.refusal) return refuse(judge, config, request, verdict)
    const cut = request.method !== 'GET' && request.body && (await truncation(request))
    if (cut) return withHeaders(errorResponse(cut, request.headers), verdict.headers)

    if (request.headers.has('x-nextjs-data')) headers = [...(headers ?? []), NO_ROUTER_CACHE]
    if (handOver) replaceHeaders(request, handOver)
    if (!afterAuth && !next) return finish(proceed(), request, handOver, headers)

    const outbox = { lines: cookieLines(headers), preferNext: false }
    outboxes.set(request, outbox)
    let response: Outcome
    try {
      response = await afterAuth?.(request, verdict.session as Session<User>, event!)
      response ??= await next?.(request, event!)

      const served = pageAfter(config, address, response, judge.servedPage)
      if (served) {
        const second = await judge.check(config, request, targetOf(config, address), {
          basePath,
          served,
          isCounted: true,
        })
        outbox.lines = mergeCookies(outbox.lines, cookieLines(second.headers))
        headers = [...(headers ?? []), ...(second.headers ?? [])]
        if (second.refusal)
          return refuse(judge, config, request, { ...second, headers: withCookies(headers, outbox.lines) })
        if (second.handOver) {
          replaceHeaders(request, second.handOver)
          handOver = [...(handOver ?? []), ...second.handOver]
        }
      }
    } catch (error) {
      // Next's own error page would lose the new cookie.
      if (isNextSignal(error) || !outbox.lines.length) throw error
      response = failureOf(error, config, request)
    }
    return finish(response ?? proceed(), request, handOver, withCookies(headers ?? [], outbox.lines))
  }
}

/** What `NextResponse.next()` makes, without its cookie API or the need to load Next. */
function proceed(): Response {
  const response = new Response()
  response.headers.set('x-middleware-next', '1')
  return response
}

/** Read once, since a hook may change `nextUrl` to make its rewrite. */
function addressOf(request: NextRequest): Address {
  const {
    pathname,
    search,
    basePath = '',
    locale,
    defaultLocale,
  }: Partial<NextRequest['nextUrl']> & Pick<URL, 'pathname' | 'search'> = request.nextUrl ?? new URL(request.url)
  // With `skipProxyUrlNormalize`, a page's data arrives under a path that no rule names.
  return { pathname: withoutDataPrefix(pathname), search, basePath, locale, defaultLocale }
}

function targetOf<User>(config: Config<User>, address: Address): string {
  return address.basePath + localePrefixes(config, address).target + address.pathname + address.search
}

const cookieLines = (headers: HeaderPairs = []): string[] => headers.filter(isSetCookie).map(([, line]) => line)

function refuse<User>(
  judge: Judge,
  config: Config<User>,
  request: NextRequest,
  verdict: Verdict,
): Response | Promise<Response> {
  const { refusal, headers = [] } = verdict
  if (!refusal?.location) return refusalResponse(config, request, verdict)
  const url: NextRequest['nextUrl'] | undefined = request.nextUrl
  const location = localePrefixes(config, url ?? {}).location(refusal.location)

  // An action's fetch would follow a real redirect and fail on the page it found. The router adds `basePath` itself.
  if (request.headers.has('next-action')) {
    const redirect = { 'x-action-redirect': `${location};push`, 'cache-control': 'private, no-store' }
    return withHeaders(new Response(null, { status: 303, headers: redirect }), headers)
  }
  // The App Router would remember a redirect for minutes, past the login. Given nothing, it drops a prefetch, and turns
  // a click into a page load. Next hides `rsc` from the middleware, but not `next-url`.
  if (request.method === 'GET' && (request.headers.has('next-url') || request.headers.has('rsc'))) {
    return withHeaders(new Response(null, { status: 204, headers: { 'cache-control': 'private, no-store' } }), headers)
  }
  // A bare path is right behind any proxy, whatever it does to Host.
  const origin =
    url && !config.appUrl && judge.shortensRedirects() ? url.origin : (refusal.origin ?? new URL(request.url).origin)
  const absolute = location.startsWith('/') ? origin + (refusal.basePath ?? url?.basePath ?? '') + location : location
  return withHeaders(redirectResponse(request, absolute), [...headers, NO_ROUTER_CACHE])
}

/** Changes the request in place, so that the hooks see the new cookie and their own overrides keep it. */
function replaceHeaders(request: NextRequest, handOver: HeaderPairs): void {
  for (const [name, value] of handOver) {
    if (name === 'cookie' && request.cookies) {
      // `request.cookies` was parsed when the request was made.
      const before = parseCookies(request.headers.get('cookie') ?? '')
      const after = parseCookies(value)
      request.cookies.delete([...before.keys()].filter((key) => !after.has(key)))
      for (const [key, text] of after) if (before.get(key) !== text) request.cookies.set(key, text)
    }
    if (value) request.headers.set(name, value)
    else request.headers.delete(name)
  }
}

function finish(response: Response, request: Request, handOver?: HeaderPairs, headers?: HeaderPairs): Response {
  const finished = withHeaders(response, headers && oursFirst(response, headers))
  const outgoing = finished.headers
  if (!handOver || !(outgoing.has('x-middleware-next') || outgoing.has('x-middleware-rewrite'))) return finished

  // Next replaces the request's headers with exactly those listed, so a first override must list them all.
  const names = new Set(outgoing.get(OVERRIDES)?.split(','))
  for (const [name, value] of names.size ? handOver : request.headers) {
    if (value) outgoing.set(`x-middleware-request-${name}`, value)
    if (value) names.add(name)
    else names.delete(name)
  }
  outgoing.set(OVERRIDES, [...names].join(','))
  return finished
}

/** A render sets the cookies of `NextResponse.cookies` again, and Next then drops any line that came after them. */
function oursFirst(response: Response, headers: HeaderPairs): HeaderPairs {
  if (!response.headers.has('x-middleware-set-cookie') || !headers.some(isSetCookie)) return headers
  const theirs = response.headers.getSetCookie()
  response.headers.delete('set-cookie')
  return [...headers, ...theirs.map((line): HeaderPairs[number] => ['set-cookie', line])]
}
