// Who is calling, as far as the cookie alone can tell.
import type { Session } from '../types/shared'
import type { Incoming } from './incoming'
import type { Options } from './options'
import { readCookie, signedOut, type Presented } from './session-cookie'

export interface Caller {
  session: Session
  /** The browser had a session, which is over. */
  hasEnded?: boolean
  /** Only the app can say whether `session` stands, or what it is. */
  isInDoubt?: boolean
  /** `idleTimeout` should hear of this request. */
  isUseDue?: boolean
  /** The app would refresh the token at its next use. */
  isRefreshDue?: boolean
}

const LONGEST_ACTIVITY_STEP = 60_000
const USUAL_CLOCK_SKEW = 30_000

export async function callerOf(request: Incoming): Promise<Caller> {
  if (request.options.isExternal) {
    return { session: signedOut(), isInDoubt: request.headers.has('cookie') || request.headers.has('authorization') }
  }
  const user = await readCookie(request, 'user')
  if (user && (user.kind !== 'whole' || !user.isDev || request.options.allowsDevLogin)) return judge(request, user)
  const guest = await readCookie(request, 'guest')
  return { session: guest ? judge(request, guest).session : signedOut() }
}

export function hasExpiredToken({ accessTokenExpiresAt }: Session): boolean {
  return accessTokenExpiresAt !== null && accessTokenExpiresAt <= Date.now()
}

/** As `is_over` in src/session/sessions.rs. */
function judge({ options }: Incoming, cookie: Presented): Caller {
  if (cookie.kind === 'reference') return { session: signedOut(), hasEnded: true, isInDoubt: true }
  const [{ maxAge, idleTimeout, validateEvery = Infinity }, now] = [options.session, Date.now()]
  if (cookie.kind === 'expired' || now >= Math.min(cookie.session.expiresAt!, cookie.createdAt + maxAge)) {
    return { session: signedOut(), hasEnded: true }
  }
  const { session, activeAt, tokenIssuedAt } = cookie
  if (!session.isAuthenticated) return { session }
  const isValidationDue = now >= tokenIssuedAt + validateEvery
  const isRefreshDue = isDue(options, tokenIssuedAt, session.accessTokenExpiresAt, now)
  if (idleTimeout === undefined) return { session, isRefreshDue, isInDoubt: isValidationDue }

  const useDueAt = activeAt + Math.min(Math.floor(idleTimeout / 10), LONGEST_ACTIVITY_STEP)
  // The store may know of later use, so a cookie that looks idle signs no one out.
  const looksIdle = activeAt !== 0 && now >= useDueAt + idleTimeout
  return { session, isRefreshDue, isInDoubt: isValidationDue || looksIdle, isUseDue: now >= useDueAt }
}

/** As `is_due` in src/session/stored.rs. */
function isDue(options: Options, issuedAt: number, expiresAt: number | null, now: number): boolean {
  if (expiresAt === null) return false
  const life = Math.max(expiresAt - issuedAt, 0)
  const lead = options.refreshesEarly ? life / 2 : Math.min(options.refreshThreshold, life / 3)
  return now + lead >= expiresAt || issuedAt > now + USUAL_CLOCK_SKEW
}
