// Finds a backend's contract. The login path is chosen with no credentials, the password goes to that path alone, and it
// goes a second time only once the backend has accepted it. So the search cannot lock the account.
import type { Backend } from '../types/backend'
import { candidates, presetsFor, thatMayFit } from './candidates'
import { CSRF, kindOf } from './cause'
import { backendOf, loginPath, pathOf, withGiven, type Contract } from './contract'
import { agrees, describe } from './describe'
import { describeDevise } from './devise'
import { examine, missingCalls, stepOf, type Examination, type Fields } from './examine'
import { readOperations } from './openapi'
import { at, exists, isCsrfRefusal, type Reply, type Site } from './site'

const MAX_LOGINS = 4

export async function discover(site: Site, given: Contract, fields: Fields): Promise<Examination> {
  // The core knows the words for a backend that cannot be reached.
  if (!(await site.get('/openapi.json')) && !(await site.knock('/auth/login'))) return examine(site.url, given, {})
  const account = Object.keys(fields)
  const usernameField = account.find((name) => name !== 'password') ?? 'username'
  const documented = given.prefix ? [] : await fromOpenApi(site, account, usernameField)
  const found = documented.length > 0 ? documented : await fromKnocks(site, candidates(given.prefix, usernameField))
  return bestOf(
    site,
    found.map((contract) => withGiven(contract, given)),
    fields,
  )
}

/** The presets that the document bears out, then the contract that it describes. */
async function fromOpenApi(site: Site, account: string[], usernameField: string): Promise<Contract[]> {
  const operations = await readOperations(site)
  const described = describe(operations, account)
  const path = pathOf(described?.login)
  const knock = path ? await site.knock(path) : null
  if (!described || !path || !exists(knock) || isCsrfRefusal(knock)) return []
  const known = presetsFor(path, usernameField).filter((preset) => agrees(preset, described, operations))
  const presets = (await thatMayFit(site, known, knock)).slice(0, MAX_LOGINS - 1)
  const wantsSlashes = operations.every((operation) => operation.path.endsWith('/'))
  return [...presets.map((preset) => completed(preset, described)), { changes: described, wantsSlashes }]
}

/** A preset with what only the app's own document knows: a `me`, a scheme, and more routes that give out tokens. */
function completed(preset: Contract, described: Backend): Contract {
  const { blocked = [], me, scheme = 'Bearer' } = backendOf(preset)
  const isKnown = (path: string) => blocked.some((own) => `${path}/`.startsWith(`${own}/`)) || path === pathOf(me)
  const more = (described.blocked ?? []).filter((path) => !isKnown(path))
  const changes = {
    ...(!me && described.me && { me: described.me }),
    ...(described.scheme && described.scheme !== scheme && { scheme: described.scheme }),
    ...(more.length > 0 && { blocked: [...blocked, ...more] }),
  }
  return { ...preset, changes }
}

/** The contracts of the first path that is surely a login. */
async function fromKnocks(site: Site, contracts: Contract[]): Promise<Contract[]> {
  const guarded: [path: string, knock: Reply][] = []
  let guess: Contract[] | undefined
  const atPath = (path: string) => contracts.filter((contract) => loginPath(contract) === path)
  for (const path of new Set(contracts.map(loginPath))) {
    const knock = await site.knock(path)
    if (!exists(knock)) continue
    // A project with an API often has a login page too, so those come last.
    if (isCsrfRefusal(knock)) {
      guarded.push([path, knock])
      continue
    }
    // dj-rest-auth takes its paths without their last slash too. Django REST framework puts `Allow` on every answer.
    if (knock.headers.allow && atPath(`${path}/`).length > 0 && exists(await site.knock(`${path}/`))) continue
    const fitting = await thatMayFit(site, atPath(path), knock)
    if (fitting.length === 0) continue
    if (await standsOut(site, path, knock)) return fitting
    if (knock.status === 401 || !knock.text.trimStart().startsWith('<')) guess ??= fitting
  }

  for (const [path, knock] of guarded) {
    const fitting = await thatMayFit(site, atPath(path), knock)
    if (fitting.length > 0) return fitting
    const jwt = atPath(path).find(({ preset }) => preset === 'deviseJwt')
    const devise = jwt && (await describeDevise(site, jwt))
    if (devise) return [devise]
  }
  const cause = guarded[0] ? `${guarded[0][0]} ${CSRF}` : await kindOf(site)
  if (guess && !cause) return guess
  const ofUrl = site.root ? `Try --url ${site.origin}, without ${site.root}` : "Add the API's prefix to --url"
  const unknown = `No known login path exists below ${site.url}. ${ofUrl}, or pass --login <path>.`
  throw new Error(cause ?? unknown)
}

/** Some backends give one answer to every path, or to every path behind a guard. */
async function standsOut(site: Site, path: string, knock: Reply): Promise<boolean> {
  const beside = path.replace(/[^/]+(\/?)$/, 'gatehouse-doctor$1')
  const other = await site.knock(beside)
  if (other?.status !== knock.status) return true
  const gist = ({ text }: Reply, own: string) => text.replaceAll(own, '').replace(/[\w-]*\d[\w-]*/g, '')
  return knock.status >= 400 && gist(knock, path) !== gist(other, beside)
}

async function bestOf(site: Site, contracts: Contract[], fields: Fields): Promise<Examination> {
  let [next, ...rest] = contracts
  const tried: Examination[] = []
  while (next && tried.length < MAX_LOGINS) {
    const last = await examine(site.url, next, fields)
    tried.push(last)
    if (last.steps.every(({ outcome }) => outcome !== 'failed') && missingCalls(last).length === 0) break
    const reworded = await withOwnScheme(site, last)
    ;[next, ...rest] = [...(reworded ? [reworded] : []), ...rest.filter((contract) => wouldLogIn(contract, last))]
  }
  return tried.reduce((best, other) => (scoreOf(other) > scoreOf(best) ? other : best))
}

/** A call that the user did not name, and that is not at its default path, is often beside the login: `/v2/logout`. */
export async function withCallsBesideLogin(site: Site, first: Examination, fields: Fields): Promise<Examination> {
  const { contract } = first
  const folder = /^(.*\/)[^/]+\/?$/.exec(loginPath(contract).split('?')[0]!)?.[1]
  const unnamed = missingCalls(first).filter((call) => contract.changes?.[call] === undefined)
  if (!folder?.startsWith('/') || folder === '/auth/' || unnamed.length === 0) return first
  const beside = Object.fromEntries(unnamed.map((call) => [call, folder + call]))
  const second = await examine(site.url, { ...contract, changes: { ...contract.changes, ...beside } }, fields)
  return scoreOf(second) > scoreOf(first) ? second : first
}

/** Whether the last answer shows that the password is right, and has a token where `contract` looks for one. */
function wouldLogIn(contract: Contract, last: Examination): boolean {
  const { login, read } = backendOf(contract)
  const place = at(login, 'read', 'accessToken') ?? read?.accessToken
  if (typeof place === 'string' && place.startsWith('body.')) return Boolean(at(last.answer, ...place.split('.')))
  return stepOf(last, 'login').outcome === 'ok'
}

/** A `me` that refuses the login's own token may name the word that it wants before one. */
async function withOwnScheme(site: Site, last: Examination): Promise<Contract | null> {
  const { me = '/auth/me', scheme = 'Bearer' } = backendOf(last.contract)
  const path = pathOf(me)
  if (stepOf(last, 'me').outcome !== 'failed' || !path?.startsWith('/')) return null
  const wanted = /^(Bearer|Token|JWT)\b/.exec((await site.get(path))?.headers['www-authenticate'] ?? '')?.[1]
  if (!wanted || wanted === scheme) return null
  return { ...last.contract, changes: { ...last.contract.changes, scheme: wanted } }
}

const scoreOf = ({ steps }: Examination): number =>
  steps.reduce((sum, { outcome }) => sum + { ok: 2, absent: 0, failed: -1 }[outcome], 0)
