// What goes wrong where the middleware runs as an edge function.
import { findMiddleware, readNextConfig, sourceOf, type App } from './app'
import { isOnNetlify } from './netlify'
import { findConfig, homeOfPages } from './plan'

const IMPORTS_ADDON = /^\s*import\s[^'"]*\b(authMiddleware|getServerSession)\b[^'"]*['"]next-gatehouse['"]/m

export function edgeWarnings(app: App): string[] {
  const path = findMiddleware(app.dir) ?? ''
  const source = path && sourceOf(app.dir, path)
  const onNetlify = isOnNetlify(app)
  const warnings: string[] = []
  if (onNetlify && IMPORTS_ADDON.test(source)) {
    const name = path.replace('proxy', 'middleware')
    warnings.push(
      `${path} uses the addon, which Netlify cannot run in middleware. Import from 'next-gatehouse/edge' there, pass ` +
        `{ confirm: true } to authMiddleware, and ${name === path ? 'set no runtime in its config' : `rename it ${name}`}.`,
    )
  }
  if (onNetlify && hidesAddonFromTracing(app)) {
    warnings.push(
      "With webpack, Netlify's server function may lack the addon. In next.config, import { withGatehouse } from " +
        "'next-gatehouse/config', and export default withGatehouse(nextConfig).",
    )
  }
  if ((onNetlify || source.includes('next-gatehouse/edge')) && hasUnlistedLocales(app)) {
    warnings.push(
      "On Edge the middleware cannot see the app's locale folder, so a rule for /admin leaves /en/admin open. " +
        "List the languages in the config's `i18n.locales`.",
    )
  }
  return warnings
}

/** Next traces nothing from a chunk that routes share, which is where webpack puts this package. */
function hidesAddonFromTracing(app: App): boolean {
  const build = /"build"\s*:.*/.exec(sourceOf(app.dir, 'package.json'))?.[0] ?? ''
  const usesWebpack = app.next?.major === 15 ? !build.includes('--turbo') : build.includes('--webpack')
  return usesWebpack && !readNextConfig(app.dir).includes('withGatehouse')
}

function hasUnlistedLocales(app: App): boolean {
  const config = findConfig(app).existing
  return Boolean(config && homeOfPages(app)?.localeParam && !/\bi18n\s*[:,}]/.test(sourceOf(app.dir, config)))
}
