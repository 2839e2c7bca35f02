// The test that every request to the server meets: would Next have sent it straight to our catch-all?
import type { App, Layout, Rule } from '../../next/layout/layout'
import type { ClaimRules } from '../../types/generated'

export interface Claim {
  takes(target: string): boolean
  /** The same test, for `src/server/claim.rs`. */
  rules: ClaimRules
}

const CATCH_ALL = /^\/\[\[?\.\.\.[^/\]]+\]\]?$/
/** Next redirects or rewrites these before it routes: doubled slashes, backslashes, fragments and dot segments. */
const UNUSUAL = /\/\/|[\\#]|\/(?:\.|%2e){1,2}(?:\/|$)/i

/** Throws when no catch-all serves the mount. */
export function claimFor(app: App, layout: Layout, skipRules: boolean, say: (message: string) => void): Claim {
  const { mount, config } = app
  const prefix = `${config.basePath}${mount}/`
  // Next prefers a fixed segment to a dynamic one, so a route outside the mount never beats the catch-all.
  const below = [...new Set(layout.routes)].filter((route) => route.startsWith(`${mount}/`))
  const others = below.filter((route) => !CATCH_ALL.test(route.slice(mount.length)))
  if (others.length === below.length || config.useFileSystemPublicRoutes === false) {
    throw new Error(`there is no catch-all route for ${mount}. Add app${mount}/[...path]/route.ts.`)
  }

  const patterns = [...others.map(routePattern), ...layout.files.map(literal)]
  const own = patterns.length ? new RegExp(`^${literal(config.basePath)}(?:${patterns.join('|')})/?$`) : undefined
  const rules = skipRules ? [] : layout.rules
  // With the Pages Router's `i18n`, Next adds the default locale before it tries a rule.
  const locales = config.i18n ? [config.i18n, ...(config.i18n.domains ?? [])].map((each) => each.defaultLocale) : []
  const reported = new Set<Rule>()

  function covered(path: string): boolean {
    for (const rule of rules) {
      if (!rule.pattern.test(path)) continue
      if (!reported.has(rule)) {
        reported.add(rule)
        say(
          `The fast path leaves to Next the paths under ${mount} that ${rule.name} covers. ` +
            'Narrow it, or pass { skipMiddleware: true } to enableFastPath if it need not run for them.',
        )
      }
      return true
    }
    return false
  }

  function isFree(path: string): boolean {
    if (own?.test(path) || covered(path)) return false
    for (const locale of locales) {
      if (covered(`${config.basePath}/${locale}${path.slice(config.basePath.length)}`)) return false
    }
    return true
  }

  function takes(target: string): boolean {
    if (!target.startsWith(prefix)) return false
    const queryAt = target.indexOf('?')
    const path = queryAt < 0 ? target : target.slice(0, queryAt)
    if (path.length === prefix.length || UNUSUAL.test(path) || !isFree(path)) return false
    if (!path.includes('%')) return true
    try {
      return isFree(decodeURIComponent(path))
    } catch {
      return false
    }
  }

  const leftToNext = [own ?? [], rules.map((rule) => rule.pattern)]
    .flat()
    .map(({ source, flags }) => ({ source, flags }))
  return { takes, rules: { basePath: config.basePath, mount, leftToNext, locales } }
}

const literal = (text: string): string => text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')

/** It may match more than Next would, which costs only speed. */
function routePattern(route: string): string {
  const segments = route.split('/').slice(1)
  return segments
    .map((segment) => {
      if (segment.includes('[[...')) return '(?:/.*)?'
      if (segment.includes('[...')) return '/.+'
      return segment.includes('[') ? '/[^/]+' : `/${literal(segment)}`
    })
    .join('')
}
