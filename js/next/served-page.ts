// Which page an address leads to. `app/[locale]/admin` answers `/anything/admin`, and `routes` knows it as `/admin`.
import { engineFor } from '../native/engine'
import type { Served } from '../native/protocol'
import type { Config } from '../types/config'
import { decoded, guessPage, isListed, pathOf, TRANSPORT_SUFFIX, withoutDataPrefix, type Address } from './address'
import { INTERCEPTION, isCatchAll, segmentsOf, type Route } from './layout/route-tree'
import { runningSite, type Site } from './layout/site'
import { currentWork, workUnit } from './runtime'

/** Only the name tells `[locale]/admin`, which is one page, from `[user]/admin`, which is a page for each user. */
export const LOCALE_FOLDER = /^\[(?:.*locale.*|lang|lng|language|lang(?:uage)?[-_]?(?:code|id|tag)|i18n|culture)\]$/i

/** For the middleware: the page that Next will serve, if `routes` knows it by another path than the address. */
export function servedPage<User>(config: Config<User>, address: Address): Served | undefined {
  const { mount } = engineFor(config).settings
  const site = runningSite(mount)
  if (!site) return guessPage(config, address, mount)
  const served = findPage(config, site, address.pathname)
  return served && !site.hasFile(decoded(address.pathname)) ? served : undefined
}

/** For a page or route handler of the App Router, which is told its own route on every host. */
export function renderedPage<User>(config: Config<User>, target: string): Served | undefined {
  const name = currentWork()?.route
  if (!name || !/[[(]/.test(name)) return undefined
  const segments = segmentsOf(withoutDataPrefix(withoutQuery(target)))
  const folders = segmentsOf(name)
  // A navigation that is intercepted has the address of the page that it stands in for.
  const isIntercepted = folders.some(markerOf) && !segments.some(markerOf)
  const route = isIntercepted ? withoutInterception(folders, folders) : folders
  const isWhole = route.some(isCatchAll)
    ? !gotLocaleByRewrite(config, route, segments)
    : segments.length === route.length
  return pageOf(config, isWhole ? route : route.slice(localeDepth(route)), segments)
}

/** A catch-all fits an address with or without its locale, so only the parameter's value tells. */
function gotLocaleByRewrite<User>(config: Config<User>, [folder = '']: Route, [first]: string[]): boolean {
  return isListed(config, workUnit()?.rootParams?.[folder.slice(1, -1)]) && !isListed(config, first)
}

/** For `getServerSideProps`, whose parameters come in the order of their folders. */
export function pageWithParams(resolvedUrl: string, params: object = {}): Served | undefined {
  const segments = segmentsOf(withoutQuery(resolvedUrl))
  const entries = Object.entries(params)
  const depth = localeDepth(entries.map(([name]) => `[${name}]`))
  const leads = entries
    .slice(0, depth)
    .every(([, value], at) => value === segments[at] || value === decoded(segments[at] ?? ''))
  return depth && leads ? { path: pathOf(segments.slice(depth)) } : undefined
}

function findPage<User>(config: Config<User>, site: Site, pathname: string): Served | undefined {
  // Next finds a route with no parameter by the decoded path too, and tries those first.
  if (pathname.includes('%')) {
    const plain = segmentsOf(decoded(pathname))
    const fixed = site.routes.find(plain)
    if (fixed?.some(markerOf) && pathOf(fixed) === pathOf(plain)) return pageOf(config, fixed, plain)
  }
  const segments = segmentsOf(pathname)
  const route = site.routes.find(segments)
  if (route) {
    const served = pageOf(config, route, segments)
    // Whichever folder takes `_next`, the answer is a page and must not pass as one of Next's files.
    return served ?? (segments[0] === '_next' ? { path: pathOf(segments.slice(1)) } : undefined)
  }
  // Next's own server finds nothing here, but a host's router may be more forgiving.
  const loose = segmentsOf(decoded(pathname).toLowerCase().replace(TRANSPORT_SUFFIX, ''))
  const looseRoute = site.routes.find(loose)
  return looseRoute && pageOf(config, looseRoute, loose)
}

/** Nothing, if the core comes to the same path by itself. */
function pageOf<User>(config: Config<User>, route: Route, segments: string[]): Served | undefined {
  const depth = localeDepth(route)
  if (!route.some(markerOf) && (depth === 0 || (depth === 1 && isListed(config, segments[0])))) return undefined
  return { path: pathOf(withoutInterception(route.slice(depth), segments.slice(depth))) }
}

/** How many segments lead up to and include the locale, as in `[country]/[lang]`. */
function localeDepth(route: Route): number {
  for (const [at, folder] of route.entries()) {
    if (!folder.startsWith('[') || isCatchAll(folder)) return 0
    if (LOCALE_FOLDER.test(folder)) return at + 1
  }
  return 0
}

/** Next also serves an intercepting route under its folder's name: `/feed/(..)admin` shows what stands in for `/admin`. */
function withoutInterception(route: Route, segments: string[]): string[] {
  const plain: string[] = []
  for (const [at, segment] of segments.entries()) {
    const marker = markerOf(route[at] ?? '')
    if (marker === '(...)') plain.length = 0
    else if (marker.startsWith('(..)')) plain.length = Math.max(plain.length - marker.length / '(..)'.length, 0)
    plain.push(marker ? segment.replace(INTERCEPTION, '') : segment)
  }
  return plain
}

const markerOf = (folder: string): string => (folder.startsWith('(') && INTERCEPTION.exec(folder)?.[0]) || ''
const withoutQuery = (target: string): string => target.split('?', 1)[0]!
