// What `routes` demands of a path, and whether a session meets it. As src/guard/routes.rs.
import type { Served } from '../native/protocol'
import type { RouteOptions } from '../types/config'
import type { Session } from '../types/shared'
import { failure } from './failure'
import { isInRange, parseRange, type Range } from './ip'
import { isLocalPath, webUrl } from './path'
import { anyOpens, readingsOf, type Pattern } from './pattern'
import type { Setting } from './setting'
import { withoutEndSlashes } from './text'

type Rule<T> = { pattern: Pattern; list: T[] }

/** One name of each list of `roles`, and every one of `permissions`. */
export interface Needs {
  roles: string[][]
  permissions: string[]
}

/** The rank of a path that no pattern matches. */
const UNMATCHED = -1

export function checkNeeds(needs: Needs, { roles, permissions }: Session): void {
  if (!needs.roles.every((any) => any.some((role) => roles.includes(role)))) {
    throw failure('forbidden', 'This needs a role that the user does not have.')
  }
  if (!needs.permissions.every((permission) => permissions.includes(permission))) {
    throw failure('forbidden', 'This needs a permission that the user does not have.')
  }
}

export class Routes {
  readonly guestOnly: Pattern[]
  readonly addresses: Rule<Range>[]
  readonly protectedByDefault: boolean
  /** A path, or the full URL of a page outside this app. */
  readonly loginPath: string
  /** `loginPath` less its query, fragment and last slash. */
  readonly loginPage: string
  readonly redirectAuthenticatedTo: string
  readonly forbiddenPath?: string
  private readonly public: Pattern[]
  private readonly protected: Pattern[]
  private readonly roles: Rule<string>[]
  private readonly permissions: Rule<string>[]

  constructor(routes: Setting) {
    // prettier-ignore
    routes.withKeys<RouteOptions>({
      public: 1, protected: 1, guestOnly: 1, roles: 1, permissions: 1, addresses: 1, protectedByDefault: 1,
      loginPath: 1, redirectAuthenticatedTo: 1, forbiddenPath: 1,
    })
    this.public = routes.get('public').patterns()
    this.protected = routes.get('protected').patterns()
    this.guestOnly = routes.get('guestOnly').patterns()
    this.roles = rulesOf(routes.get('roles'), (item) => item.required())
    this.permissions = rulesOf(routes.get('permissions'), (item) => item.required())
    this.addresses = rulesOf(routes.get('addresses'), rangeOf)
    this.protectedByDefault = routes.get('protectedByDefault').boolean() ?? false
    this.loginPath = loginPathOf(routes.get('loginPath'))
    this.loginPage = withoutEndSlashes(this.loginPath.split(/[?#]/, 1)[0]!)
    this.redirectAuthenticatedTo = pageOf(routes.get('redirectAuthenticatedTo')) ?? '/dashboard'
    this.forbiddenPath = pageOf(routes.get('forbiddenPath'))
  }

  /** Applies the `addresses` rules, and returns what the `roles` and `permissions` rules ask for. */
  restrictions(path: string, address: string | undefined): Needs {
    const readings = readingsOf(path)
    const listsOf = <T>(rules: Rule<T>[]) => rules.filter((rule) => rule.pattern.restricts(readings)).map(listOf)
    if (!listsOf(this.addresses).every((ranges) => address && ranges.some((range) => isInRange(address, range)))) {
      throw failure('forbidden', "This path is not open to the client's address.")
    }
    // A router may read the path loosely or plainly, so the rule that wins each reading applies.
    const roles = [
      ...this.mostSpecificRoles((pattern) => pattern.plainlyCovers(path)),
      ...readings.flatMap((reading) => this.mostSpecificRoles((pattern) => pattern.restricts([reading]))),
    ]
    return { roles, permissions: listsOf(this.permissions).flat() }
  }

  /** `undefined` if neither `public` nor `protected` names the page. */
  isProtected(path: string): boolean | undefined {
    const [closed, open] = [this.protectedRank(path), this.publicRank(path)]
    return Math.max(closed, open) === UNMATCHED ? undefined : closed >= open
  }

  /** Whether the page that is served at `address` needs a session. */
  protects({ path, isGuess }: Served, address: string, hasI18n: boolean): boolean {
    if (this.isLoginPage(path) || anyOpens(this.guestOnly, path)) return false
    if (hasI18n && !isGuess) return this.isProtected(path) ?? this.protectedByDefault
    const closed = this.protectedRank(path)
    return closed !== UNMATCHED && closed >= Math.max(this.publicRank(path), this.publicRank(address))
  }

  /** Whether the app has opened this very address, with no wildcard. */
  opensByName(address: string): boolean {
    const { length } = address.split('/').filter(Boolean)
    const spelledOut = [...this.public, ...this.guestOnly].filter(({ rank }) => rank === length)
    return this.isLoginPage(address) || anyOpens(spelledOut, address)
  }

  isLoginPage(path: string): boolean {
    return withoutEndSlashes(path) === this.loginPage
  }

  private protectedRank(path: string): number {
    const readings = readingsOf(path)
    return highestRank(this.protected.filter((pattern) => pattern.restricts(readings)))
  }

  private publicRank(path: string): number {
    return highestRank(this.public.filter((pattern) => pattern.opens(path)))
  }

  private mostSpecificRoles(matches: (pattern: Pattern) => boolean): string[][] {
    const matching = this.roles.filter(({ pattern }) => matches(pattern))
    const most = highestRank(matching.map(({ pattern }) => pattern))
    return matching.filter(({ pattern }) => pattern.rank === most).map(listOf)
  }
}

const listOf = <T>({ list }: Rule<T>): T[] => list
const highestRank = (patterns: Pattern[]): number => Math.max(UNMATCHED, ...patterns.map(({ rank }) => rank))

function rulesOf<T>(setting: Setting, read: (item: Setting) => T): Rule<T>[] {
  return setting.entries().map(([pattern, list]) => {
    if (!list.items().length) throw list.invalid('is empty. List at least one, or remove the rule')
    return { pattern: setting.pattern(pattern), list: list.items().map(read) }
  })
}

function rangeOf(item: Setting): Range {
  const range = parseRange(item.required())
  if (!range) throw item.invalid('must be an address or a CIDR range, such as 10.0.0.0/8')
  return range
}

function pageOf(setting: Setting): string | undefined {
  const path = setting.text()
  if (path && !isLocalPath(path)) throw setting.invalid('must be a path of this app, such as /login')
  return path
}

function loginPathOf(setting: Setting): string {
  const text = setting.text() ?? '/login'
  const address = isLocalPath(text) ? text : webUrl(text)?.href
  if (!address) throw setting.invalid('must be a path of this app, such as /login, or a full http or https URL')
  return address
}
