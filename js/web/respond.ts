// Our own answers as Web responses, and our headers on other people's.
import type { ServerResponse } from 'node:http'
import { GatehouseError } from '../errors'
import type { Failure, HeaderPairs, Verdict } from '../native/protocol'
import { describeThrown, log, messageForVisitors, reportFailure, SEE_THE_LOG } from '../report'
import type { Config } from '../types/config'
import { CDN_HEADER_SUFFIX, CDN_HEADERS, ERROR_PAGE_HEADERS } from '../types/generated'
import { errorPage, type RequestHeaders } from './error-page'

const isForCdn = (header: string): boolean => header.endsWith(CDN_HEADER_SUFFIX) || CDN_HEADERS.includes(header)

export function dropCdnHeaders(response: ServerResponse): void {
  for (const name of response.getHeaderNames()) if (isForCdn(name)) response.removeHeader(name)
}

/** A Cache-Control value that leaves the browser its own cache, and shared caches nothing. */
export function privately(stated: string | null): string {
  const directives = stated?.split(',').map((directive) => directive.trim()) ?? ['no-store']
  return ['private', ...directives.filter((each) => each && !/^(public|private|s-maxage)\b/i.test(each))].join(', ')
}

/** JSON, or a page if the request's headers are those of a page load. */
export function errorResponse(failure: Failure, requestHeaders?: RequestHeaders): Response {
  return pageOrJson(failure, errorPage(failure, requestHeaders))
}

/** A POST is not to be repeated at the login page. */
export function redirectResponse(request: Request, location: string): Response {
  const status = request.method === 'GET' || request.method === 'HEAD' ? 307 : 303
  return new Response(null, { status, headers: { location, 'cache-control': 'private, no-store' } })
}

function pageOrJson({ code, status, error }: Failure, page: string | null | undefined): Response {
  const headers = { 'cache-control': 'private, no-store', 'x-gatehouse-error': code }
  if (!page) return Response.json({ error, code }, { status, headers })
  return new Response(page, { status, headers: [...Object.entries(headers), ...ERROR_PAGE_HEADERS] })
}

/** Logs `thrown`, tells `onError`, and answers with our error. Only our own messages reach the browser. */
export function failureResponse<User>(
  thrown: unknown,
  config: Config<User>,
  { headers, ...request }: { method: string; path: string; headers?: RequestHeaders } = { method: '', path: '' },
): Response {
  const isOurs = thrown instanceof GatehouseError
  const error = isOurs ? thrown : new GatehouseError('internal', SEE_THE_LOG, { cause: thrown })
  if (error.status >= 500) reportFailure(config, error, { ...request, detail: isOurs ? null : describeThrown(thrown) })
  return errorResponse({ code: error.code, status: error.status, error: messageForVisitors(error) }, headers)
}

export function failureOf<User>(thrown: unknown, config: Config<User>, { method, url, headers }: Request): Response {
  return failureResponse(thrown, config, { method, path: new URL(url).pathname, headers })
}

export async function refusalResponse<User>(
  config: Config<User>,
  request: Request,
  verdict: Verdict<User>,
): Promise<Response> {
  const refusal = verdict.refusal ?? { code: 'forbidden', status: 403, error: 'This request was refused.' }
  const response = withHeaders(pageOrJson(refusal, verdict.refusal?.page), verdict.headers)
  return refusal.code === 'rate_limited' ? rateLimitedResponse(config, request, response) : response
}

/** What `onRateLimited` answers, with our headers, or else `ours`. A hook that throws lets no one through. */
export async function rateLimitedResponse<User>(
  config: Config<User>,
  request: Request,
  ours: Response,
): Promise<Response> {
  try {
    const theirs = await config.rateLimit?.onRateLimited?.(request)
    if (theirs instanceof Response) return withHeaders(theirs, headersToCarry(ours))
  } catch (thrown) {
    log('warn', `\`rateLimit.onRateLimited\` threw, so the usual 429 was sent: ${describeThrown(thrown)}`)
  }
  return ours
}

/** What must survive when a hook replaces our response: cookies, cache rules, rate limit and CORS headers. */
export function headersToCarry(ours: Response): HeaderPairs {
  const isCarried = ([name, value]: [string, string]): boolean =>
    name === 'cache-control'
      ? value.startsWith('private')
      : /^(?:set-cookie|vary|retry-after|x-ratelimit-.*|access-control-.*)$/.test(name)
  return [...ours.headers].filter(isCarried)
}

/** `response` with `pairs` applied. It is copied if its headers are frozen, as a redirect's and a fetch's are. */
export function withHeaders(response: Response, pairs: HeaderPairs | undefined): Response {
  if (!pairs?.length) return response
  try {
    apply(response.headers, pairs)
    return response
  } catch {
    const copy = new Response(response.body, response)
    apply(copy.headers, pairs)
    return copy
  }
}

function apply(headers: Headers, pairs: HeaderPairs): void {
  for (const [name, value] of pairs) {
    if (name !== 'set-cookie' && name !== 'vary') headers.set(name, value)
    else if (!headers.get(name)?.includes(value)) headers.append(name, value)
    if (name === 'cache-control') {
      const forCdn = [...headers.keys()].filter(isForCdn)
      for (const other of forCdn) headers.delete(other)
    }
  }
}
