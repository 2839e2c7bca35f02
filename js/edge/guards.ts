// What may turn a request away before its session counts: CORS and CSRF. As src/access/guards.rs and src/guard/csrf.rs.
import { failure } from './failure'
import type { Incoming } from './incoming'
import { isLoopback } from './ip'
import { readCookie } from './session-cookie'
import { toBase64Url } from './text'

/** What a request must show against CSRF: nothing, where it comes from, or what `csrf.strategy` says. */
export type CsrfProof = 'nothing' | 'source' | 'configured'

const EXPOSED =
  'x-gatehouse-error, x-request-id, retry-after, x-ratelimit-limit, x-ratelimit-remaining, x-ratelimit-reset'
/** Browsers cap a cookie's life there. */
const LONGEST_COOKIE_SECONDS = 400 * 86_400

/** Gives a trusted origin credentialed CORS, and says whether this is its preflight, which needs no more. */
export function cors(request: Incoming): boolean {
  const { options, outbox, headers } = request
  if (!options.csrf.trustedOrigins.length) return false
  outbox.push(['vary', 'Origin'])
  const origin = trustedOrigin(request)
  if (!origin) return false
  outbox.push(['access-control-allow-origin', origin], ['access-control-allow-credentials', 'true'])
  const [method, names] = [headers.get('access-control-request-method'), headers.get('access-control-request-headers')]
  if (method === null || request.method !== 'OPTIONS') {
    outbox.push(['access-control-expose-headers', `${options.csrf.headerName}, ${EXPOSED}`])
    return false
  }
  if (names !== null) outbox.push(['access-control-allow-headers', names])
  outbox.push(['access-control-allow-methods', method], ['access-control-max-age', '600'])
  return true
}

export async function checkCsrf(request: Incoming, proof: CsrfProof): Promise<void> {
  if (proof === 'nothing') return
  const { strategy } = request.options.csrf
  const needsToken = strategy !== 'fetch-metadata' && proof === 'configured'
  if ((strategy === 'both' || !needsToken) && !isFromOurPage(request)) {
    throw failure(
      'csrf_failed',
      'This request came from another origin. If that origin is yours, add it to `csrf.trustedOrigins`; if it is ' +
        'this app behind a proxy, set `appUrl`.',
    )
  }
  if (needsToken) checkToken(request, (await readCookie(request, 'user'))?.id ?? '')
}

function trustedOrigin(request: Incoming): string | undefined {
  const origin = request.header('origin')
  const isTrusted = request.options.csrf.trustedOrigins.some((each) => each.toLowerCase() === origin?.toLowerCase())
  return isTrusted ? origin : undefined
}

function isFromOurPage(request: Incoming): boolean {
  const site = request.headers.get('sec-fetch-site')
  if (trustedOrigin(request) || site === 'same-origin' || site === 'none') return true
  if (site !== null) return site === 'same-site' && request.options.csrf.trustSameSite
  // Every browser sends one of the two, so a request with neither is not a browser's.
  return !request.headers.has('origin') || request.isOurs(request.header('origin') ?? '')
}

/** The header must repeat the signed token of the cookie. A refusal brings a good one, so the page can try again. */
function checkToken(request: Incoming, sessionId: string): void {
  const { keys, csrf } = request.options
  const isValid = (token: string) => {
    const [, nonce, signature] = /^([^.]*)\.(.*)$/.exec(token) ?? []
    return signature !== undefined && keys.verify('csrf', `${nonce}.${sessionId}`, signature)
  }
  const held = request.cookies.filter(([name]) => name === csrf.cookieName).map(([, value]) => value)
  const sent = request.header(csrf.headerName)
  if (sent !== undefined && held.includes(sent) && isValid(sent)) return

  let [token] = held
  if (token === undefined || !isValid(token)) {
    const nonce = toBase64Url(crypto.getRandomValues(new Uint8Array(12)))
    token = `${nonce}.${keys.sign('csrf', `${nonce}.${sessionId}`)}`
    request.outbox.push(['set-cookie', tokenCookie(request, token)])
  }
  request.outbox.push([csrf.headerName, token])
  throw failure(
    'csrf_failed',
    'The CSRF token is missing or belongs to another session. Fetch auth/session, then repeat the ' +
      `${csrf.cookieName} cookie in the ${csrf.headerName} header.`,
  )
}

function tokenCookie(request: Incoming, token: string): string {
  const { cookie, csrf, session } = request.options
  const secure = cookie.secure ?? !(request.scheme === 'http' && isLoopback(request.hosts[0] ?? ''))
  const parts = [
    `${csrf.cookieName}=${token}`,
    `SameSite=${cookie.sameSite}`,
    cookie.partitioned && 'Partitioned',
    secure && 'Secure',
    'Path=/',
    cookie.domain && `Domain=${cookie.domain}`,
    `Max-Age=${Math.min(Math.ceil(session.maxAge / 1000), LONGEST_COOKIE_SECONDS)}`,
  ]
  return parts.filter(Boolean).join('; ')
}
