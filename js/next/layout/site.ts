// The routes and files of the app that this process serves, read once for a build and kept fresh under `next dev`.
import { log, logUnlimited } from '../../report'
import { runningApp } from '../runtime'
import { builtMatchers, builtRoutes, isBuilt } from './built'
import { buildFile, filesBelow, publicFiles, type App } from './layout'
import { homeGap, matcherGap } from './matcher'
import { RouteTree, segmentsOf } from './route-tree'
import { METADATA_FILE, sourceMatchers, sourceRoutes } from './source'

export interface Site {
  routes: RouteTree
  /** Whether a decoded path is a file of `public/` or of the build, which Next tries before any dynamic route. */
  hasFile(path: string): boolean
}

const DEV_LIFETIME = 1000

let known: { site: Site | undefined; until?: number } | undefined

/** Absent where the routes cannot be read, as on a serverless host. The first call also checks the matcher. */
export function runningSite(mount: string): Site | undefined {
  if (known && (known.until === undefined || performance.now() < known.until)) return known.site
  const running = runningApp()
  if (!running) return undefined
  const app = { ...running, mount: '' }
  try {
    const built = isBuilt(app)
    const routes = built ? builtRoutes(app) : sourceRoutes(app).filter((route) => !route.endsWith(METADATA_FILE))
    if (!known) void warnOfMatcher(app, routes, mount)
    known = { site: siteOf(app, routes, built), until: built ? undefined : performance.now() + DEV_LIFETIME }
  } catch (error) {
    log('warn', `The middleware judges by address alone, as it cannot read the app's routes: ${String(error)}`)
    // Under `next dev`, a file may have gone in the middle of the walk.
    known = { site: undefined, until: known?.until && performance.now() + DEV_LIFETIME }
  }
  return known.site
}

function siteOf(app: App, names: string[], built: boolean): Site {
  const routes = new RouteTree()
  for (const name of names) routes.add(segmentsOf(name))
  let files: Set<string> | undefined
  const listFiles = () => {
    const assets = built ? filesBelow(buildFile(app, 'static')) : []
    return new Set([...publicFiles(app), ...assets.map((file) => `/_next/static/${file}`)])
  }
  // `next dev` writes its assets on demand.
  return {
    routes,
    hasFile: (path) => (!built && path.startsWith('/_next/static/')) || (files ??= listFiles()).has(path),
  }
}

async function warnOfMatcher(app: App, routes: string[], mount: string): Promise<void> {
  try {
    const matchers = isBuilt(app) ? builtMatchers(app) : await sourceMatchers(app)
    const gap = matcherGap(
      matchers.flatMap(({ originalSource }) => originalSource ?? []),
      routes,
      mount,
    )
    const { basePath, i18n } = app.config
    const home = basePath + (i18n ? `/${i18n.defaultLocale}` : '')
    const warning = gap ?? homeGap(matchers, home || '/')
    if (warning) logUnlimited('warn', warning)
  } catch {
    // A matcher that cannot be read gets no advice.
  }
}
