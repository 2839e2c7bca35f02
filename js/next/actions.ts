// Changes to the session that the app's own server code makes.
import { GatehouseError } from '../errors'
import { engineFor } from '../native/engine'
import type { Verdict } from '../native/protocol'
import type { Config } from '../types/config'
import { Door } from '../types/generated'
import type { RequestLike, Result, Session, SessionTokens } from '../types/session'
import { exchange } from '../web/exchange'
import { resultOf } from './result'
import { deliver, resolveVisit, type Visit } from './visit'

type AuthRoute = { to: 'login' | 'logout'; login?: string }

/**
 * Logs in from a server action or route handler, and sets the cookie. A refusal keeps the backend's status and body.
 * `request` is for the Pages Router and plain Node.
 */
export async function login<User>(
  config: Config<User>,
  fields: object | FormData,
  request?: RequestLike,
): Promise<Result<Session<User>>> {
  return sendFields(config, await writableVisit(config, request, 'login'), { to: 'login' }, fields)
}

/** As `login`, by one of `backend.logins`. */
export async function loginWith<User>(
  config: Config<User>,
  name: string,
  fields: object | FormData,
  request?: RequestLike,
): Promise<Result<Session<User>>> {
  const visit = await writableVisit(config, request, 'loginWith')
  return sendFields(config, visit, { to: 'login', login: String(name) }, fields)
}

/**
 * Starts a session with tokens that the app's own code got from the backend, and sets the cookie. It throws where a
 * login would fail, as for a user whom `session.allowRoles` keeps out.
 */
export async function setSession<User>(
  config: Config<User>,
  tokens: SessionTokens<User>,
  request?: RequestLike,
): Promise<Session<User>> {
  const visit = await writableVisit(config, request, 'setSession')
  const command = { name: 'setSession', tokens } as const
  const verdict = (await engineFor(config).command(command, partsFor(visit), visit)) as Verdict<User>
  await deliver(visit, verdict.headers)
  return verdict.session
}

async function sendFields<User>(
  config: Config<User>,
  visit: Visit,
  route: AuthRoute,
  fields: object | FormData,
): Promise<Result<Session<User>>> {
  if (!(fields instanceof FormData)) return act(config, visit, route, 'application/json', JSON.stringify(fields))

  const form = new URLSearchParams()
  for (const [name, value] of fields) {
    if (typeof value !== 'string') {
      return { error: `Login takes text fields only, and "${name}" is a file.`, code: 'bad_request', status: 400 }
    }
    // React adds fields of its own to a form that calls an action.
    if (!name.startsWith('$ACTION_')) form.append(name, value)
  }
  return act(config, visit, route, 'application/x-www-form-urlencoded', form.toString())
}

/**
 * Revokes the session, here and at the backend, and clears the cookie. Redirect to any `logoutUrl` to sign the user out
 * of the OpenID provider too. The result is also `void`, so that a form's action may return it.
 */
export async function logout<User>(
  config: Config<User>,
  request?: RequestLike,
): Promise<void & { logoutUrl?: string }> {
  const visit = await writableVisit(config, request, 'logout')
  const result = await act(config, visit, { to: 'logout' }, 'application/json', '{}')
  if (result.error !== undefined) {
    throw new GatehouseError(result.code as GatehouseError['code'], result.error, { status: result.status })
  }
  const { logoutUrl } = result.data as { logoutUrl?: string }
  return (logoutUrl ? { logoutUrl } : {}) as void & { logoutUrl?: string }
}

/** Merges `user` into the signed-in user, and sets the cookie. */
export async function updateSession<User>(
  config: Config<User>,
  change: { user: Partial<User> },
  request?: RequestLike,
): Promise<Session<User>> {
  const visit = await writableVisit(config, request, 'updateSession')
  const command = { name: 'updateSession', user: change.user } as const
  const verdict = (await engineFor(config).command(command, partsFor(visit), visit)) as Verdict<User>
  await deliver(visit, verdict.headers)
  return verdict.session
}

/** Ends every session of one user, on every device. */
export async function revokeSessions<User>(config: Config<User>, who: { userId: string }): Promise<void> {
  await engineFor(config).command({ name: 'revokeSessions', userId: who?.userId })
}

const partsFor = (visit: Visit) => ({ method: 'POST', target: '/', headers: visit.headers(), peer: visit.peer })

async function writableVisit<User>(config: Config<User>, request: RequestLike | undefined, name: string) {
  const visit = await resolveVisit(config, request)
  if (visit.canSetCookies()) return visit
  throw new GatehouseError(
    'misconfigured',
    `${name}() sets a cookie, which cannot be done here. Call it in a server action or a route handler, ` +
      'or pass the request of a Node handler that has not answered yet.',
  )
}

async function act<User>(config: Config<User>, visit: Visit, route: AuthRoute, type: string, text: string) {
  const call = { ...route, headers: `content-type\n${type}`, unconfirmed: visit.unconfirmed }
  const outgoing = { door: Door.Server, parts: partsFor(visit), extras: call, body: Buffer.from(text), hooks: visit }
  const answer = await exchange(engineFor(config), outgoing)
  const cookies = answer.takeCookies()
  if (cookies.length) await visit.setCookies(cookies)
  return resultOf<Session<User>>(answer)
}
