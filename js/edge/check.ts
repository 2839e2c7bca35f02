// The verdict on a request, as `judge` in src/gateway/check.rs gives it for the middleware.
import { GatehouseError } from '../errors'
import type { CheckOptions, HeaderPairs, Verdict } from '../native/protocol'
import { log, reportFailure } from '../report'
import type { Config } from '../types/config'
import { ERROR_PAGE_HOME, type Refusal } from '../types/generated'
import type { Session } from '../types/shared'
import { errorPage } from '../web/error-page'
import { askApp } from './ask-app'
import { callerOf, hasExpiredToken, type Caller } from './caller'
import { failure } from './failure'
import { checkCsrf, cors } from './guards'
import { Incoming } from './incoming'
import { optionsOf } from './options'
import { Page } from './page'
import { checkNeeds } from './routes'
import { cookiesToHandOver, signedOut } from './session-cookie'

export interface EdgeCheck extends CheckOptions {
  confirm: boolean
}

/** What the page wants of its caller. */
interface Demand {
  isProtected: boolean
  hasNeeds: boolean
  isForGuests: boolean
  confirm: boolean
}

type Outcome = { is: 'preflight' } | { is: 'forGuestsOnly' } | { is: 'passed'; isPrivate?: boolean; session?: Session }

const NO_STORE: HeaderPairs[number] = ['cache-control', 'private, no-store']

export async function check<User>(
  config: Config<User>,
  head: Request,
  target: string,
  asked: EdgeCheck,
): Promise<Verdict> {
  const request = new Incoming(optionsOf(config), head, asked.basePath)
  const { outbox } = request
  const refused = (refusal: Refusal) => ({ session: signedOut(), refusal, headers: [...outbox, NO_STORE] })
  let page: Page | undefined
  let outcome: Outcome
  try {
    page = new Page(request, target, asked.served)
    outcome = await run(request, page, asked)
  } catch (error) {
    if (!(error instanceof GatehouseError)) throw error
    const path = target.split('?', 1)[0]!
    if (error.status >= 500) reportFailure(config, error, { method: head.method, path, detail: detailOf(error) })
    if (error.status === 503) outbox.push(['retry-after', '1'])
    return refused(refusalOf(request, page, error, page?.locationFor(error)))
  }

  if (outcome.is === 'preflight') return { session: signedOut(), preflight: true, headers: outbox }
  if (outcome.is === 'forGuestsOnly') {
    const error = failure('forbidden', 'This page is for visitors who are not signed in.')
    return refused(refusalOf(request, page, error, page.onwardLocation()))
  }
  const handOver: HeaderPairs = []
  const [locale, cookies] = [page.localeToHandOver, await cookiesToHandOver(request)]
  if (locale) handOver.push(['x-gatehouse-locale', locale])
  if (cookies !== undefined) handOver.push(['cookie', cookies])
  if (outcome.isPrivate || outbox.some(([name]) => name === 'set-cookie')) outbox.push(NO_STORE)
  const session = outcome.session ?? (asked.withSession ? await certainSession(request) : signedOut())
  return { session, headers: outbox, handOver: handOver.length ? handOver : undefined }
}

async function run(request: Incoming, page: Page, { withSession, confirm }: EdgeCheck): Promise<Outcome> {
  const { options } = request
  if (page.isStaticFile) return { is: 'passed' }
  if (cors(request)) return { is: 'preflight' }
  await checkCsrf(request, await page.csrfProof())
  if (options.routes.addresses.length && !options.clientAddress) {
    throw failure(
      'misconfigured',
      "`routes.addresses` needs the client's address, which a route handler or middleware cannot see. Set `trustProxy`.",
    )
  }
  const [needs, { audience }] = [page.needs(), page]
  const hasNeeds = needs.roles.length > 0 || needs.permissions.length > 0
  const [isProtected, isForGuests] = [audience === 'signedIn' || hasNeeds, audience === 'signedOut']
  const isPrivate = isProtected && page.endpoint === undefined
  const mattersWho = isProtected || isForGuests || withSession || options.session.idleTimeout !== undefined
  if (page.authRoute || !(mattersWho || confirm)) return { is: 'passed', isPrivate }
  const caller = await callerOf(request)
  // A server component on any page would otherwise refresh, and could not give the browser the new cookie.
  if (!mattersWho && !caller.isRefreshDue) return { is: 'passed' }

  const { session, hasEnded } = await settledCaller(request, caller, { isProtected, hasNeeds, isForGuests, confirm })
  if (isProtected && !session.isAuthenticated) throw whySignedOut(session, hasEnded)
  checkNeeds(needs, session)
  return isForGuests && session.isAuthenticated ? { is: 'forGuestsOnly' } : { is: 'passed', isPrivate, session }
}

/** The cookie's word where that is enough, and otherwise the app's. */
async function settledCaller(request: Incoming, caller: Caller, demand: Demand): Promise<Caller> {
  const { isProtected, hasNeeds, isForGuests, confirm } = demand
  const { session } = caller
  if (!session.isAuthenticated && !caller.isInDoubt) return caller
  const needsApp =
    caller.isInDoubt ||
    (confirm && (isProtected || isForGuests)) ||
    ((hasNeeds || isForGuests) && hasExpiredToken(session))
  // Netlify puts the middleware's cookie after the page's, where it would undo a server action's login or logout. An
  // action can refresh by itself, so there a new cookie is fetched for it only if roles depend on that.
  const takesCookie = request.method === 'GET' || request.method === 'HEAD' || !('Netlify' in globalThis)
  const purpose = takesCookie || (hasNeeds && (!session.isAuthenticated || hasExpiredToken(session))) ? 'page' : 'read'
  const wantsNewCookie = takesCookie && (caller.isUseDue || (confirm && caller.isRefreshDue))
  // A revoked cookie that was sent away from the login page would be sent back by the next one, for ever.
  if (!needsApp && !isForGuests && !wantsNewCookie) return caller

  try {
    return { session: await askApp(request, purpose), hasEnded: caller.hasEnded || session.isAuthenticated }
  } catch (error) {
    if (!(error instanceof GatehouseError)) throw error
    // The user is still who they were, and only roles need the new token's word. But a new login may be their only way
    // on, so its page stays open.
    if (error.code === 'refresh_unavailable' && !hasNeeds) {
      if (isForGuests) return { session: signedOut() }
      return session.isAuthenticated || !isProtected ? caller : { ...caller, session: await askApp(request, 'read') }
    }
    if (needsApp && isProtected) throw error
    log('warn', `${error.message}${detailOf(error) ? ` (${detailOf(error)})` : ''}`)
    return needsApp || (isForGuests && !isProtected) ? { session: signedOut() } : caller
  }
}

/** For `afterAuth` on a static file or an auth route, where a question to the app would be one more such request. */
async function certainSession(request: Incoming): Promise<Session> {
  const { session, isInDoubt } = await callerOf(request)
  return isInDoubt ? signedOut() : session
}

function whySignedOut({ pending }: Session, hasEnded: boolean | undefined): GatehouseError {
  if (pending) {
    return failure('second_factor_required', 'This login waits for its second factor. Send it to auth/second-factor.')
  }
  if (hasEnded) return failure('session_expired', 'The session has ended. Log in again.')
  return failure('unauthenticated', 'This needs a session. Log in first.')
}

function refusalOf(
  request: Incoming,
  page: Page | undefined,
  error: GatehouseError,
  wanted: string | undefined,
): Refusal {
  const failed = { code: error.code, status: error.status, error: error.message }
  const location = (page?.isNavigation && wanted) || null
  const html = location ? undefined : errorPage(failed, request.headers, wayOn(request, page, error))
  return { ...failed, location, page: html ?? null, origin: request.publicOrigin ?? null, basePath: request.basePath }
}

function wayOn({ method, basePath }: Incoming, page: Page | undefined, { status }: GatehouseError) {
  const login = status === 401 && page?.loginLocation()
  if (login) return { text: 'Log in', address: (login.startsWith('/') ? basePath : '') + login }
  // A link cannot post a form again.
  if (status === 503 && method === 'GET') return { text: 'Try again', address: '' }
  return { text: ERROR_PAGE_HOME, address: `${basePath}/` }
}

const detailOf = ({ cause }: GatehouseError): string | undefined => (typeof cause === 'string' ? cause : undefined)
