import { engineFor } from '../native/engine'
import { partsOf } from '../native/parts'
import type { CheckOptions, HeaderPairs, Verdict } from '../native/protocol'
import type { Config } from '../types/config'
import { Mode } from '../types/generated'
import type { Needs, Session, SignedInSession } from '../types/session'
import { failureOf, privately, redirectResponse, refusalResponse, withHeaders } from '../web/respond'
import { isSetCookie } from './cookies'
import { checkNames, NEEDS } from './needs'
import { outboxes, withCookies } from './outbox'
import { isNextSignal, nextBasePath, responseOfSignal } from './runtime'
import { renderedPage } from './served-page'
import { deliver, WebVisit } from './visit'

/**
 * Wraps a route handler so that it runs only for a signed-in user who meets `needs`, after the rate limit and the CSRF
 * check. Anyone else gets 401 or 403 (a page for a page load, else JSON), or a redirect if `redirectTo` is given.
 */
export function withAuth<User, Req extends Request = Request, Context = unknown>(
  config: Config<User>,
  handler: (request: Req, session: SignedInSession<User>, context: Context) => Response | Promise<Response>,
  needs?: Needs,
): (request: Req, context: Context) => Promise<Response> {
  checkNames('withAuth', needs, NEEDS)
  const options: CheckOptions = { ...needs, audience: 'signedIn' }
  return (request, context) =>
    guard(config, request, options, (session) => handler(request, session as SignedInSession<User>, context))
}

/** Judges the same request again, by needs that were not known at first. It gives the session or a refusal. */
type Demand<User> = (options: CheckOptions) => Promise<Session<User> | Response>

/** Judges a route handler's request, runs `answer` if it may pass, and puts any new cookie on what comes out. */
export async function guard<User>(
  config: Config<User>,
  request: Request,
  options: CheckOptions,
  answer: (session: Session<User>, demand: Demand<User>) => Response | Promise<Response>,
): Promise<Response> {
  // Outside the `try`: Next throws here to end a prerender.
  const parts = partsOf(request)
  const basePath = nextBasePath()
  const outbox = { lines: [], preferNext: true }
  outboxes.set(request, outbox)
  const visit = new WebVisit(request)
  const hasBasePath = basePath && parts.target.startsWith(`${basePath}/`)
  const served = renderedPage(config, hasBasePath ? parts.target.slice(basePath.length) : parts.target)
  const check = (asked: CheckOptions) =>
    engineFor(config).check(Mode.Handler, parts, { ...asked, basePath, served }, visit)
  const demand: Demand<User> = async (more) => {
    const second = await check({ ...more, isCounted: true })
    await deliver(visit, second.headers)
    const headers = second.headers?.filter((pair) => !isSetCookie(pair))
    return second.refusal ? refuse(config, request, { ...second, headers }) : (second.session as Session<User>)
  }

  let verdict: Verdict
  try {
    verdict = await check(options)
  } catch (error) {
    return failureOf(error, config, request)
  }

  const { refusal, headers = [] } = verdict
  if (verdict.preflight) return withHeaders(new Response(null, { status: 204 }), headers)
  if (refusal) return refuse(config, request, verdict)

  await deliver(visit, headers)
  let response: Response
  try {
    response = await answer(verdict.session as Session<User>, demand)
  } catch (error) {
    // Next's own answer would lose the new cookie.
    const signalled = responseOfSignal(error)
    if (!signalled && (isNextSignal(error) || !headers.some(isSetCookie))) throw error
    response = signalled ?? failureOf(error, config, request)
  }
  const privacy: HeaderPairs = [['cache-control', privately(response.headers.get('cache-control'))]]
  return withHeaders(response, withCookies([...privacy, ...headers], outbox.lines))
}

function refuse<User>(config: Config<User>, request: Request, verdict: Verdict): Response | Promise<Response> {
  const { refusal, headers = [] } = verdict
  if (!refusal?.location) return refusalResponse(config, request, verdict)
  const prefix = refusal.location.startsWith('/') ? (refusal.basePath ?? nextBasePath() ?? '') : ''
  return withHeaders(redirectResponse(request, prefix + refusal.location), headers)
}
