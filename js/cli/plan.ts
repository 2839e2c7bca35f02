// Which files `init` writes into an app, and which of the app's own already do their job.
import { join, posix } from 'node:path'
import { filesBelow } from '../next/layout/layout'
import { LOCALE_FOLDER } from '../next/served-page'
import { findModule, isOlderThan, sourceOf, type App } from './app'
import { loginFormSource } from './login-form-template'
import { loginPageSource } from './login-page-template'
import { edgeMiddlewareSource, isOnNetlify } from './netlify'
import { dashboardSource, loadingSource, logoutButtonSource, type PageTemplate } from './page-templates'
import type { Setup } from './setup'
import { appRouteSource, configSource, middlewareSource, pagesRouteSource } from './templates'

export interface Planned {
  path: string
  source: string
  /** The file or folder that already does this job. */
  existing: string | undefined
}

const LOGIN_FORM = 'components/gatehouse/login-form'
const LOGOUT_BUTTON = 'components/gatehouse/logout-button'

// Next refuses two catch-all routes in one place, whatever their parameters are called.
const CATCH_ALL = /^(app\/api\/\[+\.\.\.[^/]+\/route|pages\/api\/\[+\.\.\.[^/]+(\/index)?)\.\w+$/

export const isOurs = (app: App, path: string): boolean => sourceOf(app.dir, path).includes('next-gatehouse')

export function findConfig(app: App): { name: string; existing: string | undefined } {
  // Other auth libraries like this name too, and their `auth` is not ours.
  const usual = findModule(app, 'lib/auth', 'lib/auth/index')
  const name = usual && !isOurs(app, usual) ? 'lib/gatehouse' : 'lib/auth'
  return { name, existing: findModule(app, name, `${name}/index`) }
}

export function planServer(app: App, setup: Setup, locales?: string[]): [config: Planned, ...others: Planned[]] {
  const pathOf = (name: string) => posix.join(app.root, `${name}.${app.typescript ? 'ts' : 'js'}`)
  const { name: config, existing } = findConfig(app)
  const isNext15 = app.next?.major === 15
  return [
    { path: pathOf(config), source: configSource(setup, locales), existing },
    {
      path: pathOf(app.router === 'app' ? 'app/api/[...path]/route' : 'pages/api/[...path]'),
      source: app.router === 'app' ? appRouteSource(`../../../${config}`) : pagesRouteSource(`../../${config}`),
      existing: routeFileOf(app, (file) => CATCH_ALL.test(file)),
    },
    {
      path: pathOf(isNext15 || isOnNetlify(app) ? 'middleware' : 'proxy'),
      source: (isOnNetlify(app) ? edgeMiddlewareSource : middlewareSource)(`./${config}`, isNext15),
      existing: isNext15 ? findModule(app, 'middleware') : findModule(app, 'proxy', 'middleware'),
    },
  ]
}

export function planPages(app: App, setup: Setup): { files: Planned[]; warnings: string[] } {
  const home = homeOfPages(app)
  if (!home) {
    return { files: [], warnings: ['No page was written: every layout lies below a segment that is not a locale.'] }
  }
  const { folder, localeParam } = home
  const config = findConfig(app)
  const keptConfig = config.existing ? sourceOf(app.dir, config.existing) : ''
  const hasLoginPage = !setup.issuer && !/\b(loginPath|oidc|oauth2)\s*:/.test(keptConfig)
  // Only from 16.3 may a page wait for the session under `cacheComponents`. Before that it must stream.
  const streams = app.router === 'app' && app.cacheComponents && isOlderThan(app, 16, 3)
  const files: Planned[] = []

  function add(name: string, source: string, existing = findModule(app, name)): void {
    files.push({ path: posix.join(app.root, `${name}.${app.typescript ? 'tsx' : 'jsx'}`), source, existing })
  }

  /** Tells whether the page is new. */
  function addPage(route: string, template: PageTemplate, component: string): boolean {
    const name = app.router === 'app' ? `${folder}/${route}/page` : `pages/${route}`
    const relative = (module: string) => posix.relative(posix.dirname(name), module)
    const place = { config: relative(config.name), component: relative(component), localeParam }
    const existing = routeFileOf(app, (file) => patternOfPage(route).test(withoutLocale(file)))
    add(name, template(app, place, { ...setup, hasLoginPage }), existing)
    if (!existing && streams) add(`${folder}/${route}/loading`, loadingSource)
    return !existing
  }

  const usesForm = hasLoginPage && (addPage('login', loginPageSource, LOGIN_FORM) || findModule(app, LOGIN_FORM))
  if (usesForm) add(LOGIN_FORM, loginFormSource(app, setup))
  addPage('dashboard', dashboardSource, LOGOUT_BUTTON)
  add(LOGOUT_BUTTON, logoutButtonSource(app, hasLoginPage))
  const warning = 'With cacheComponents, the pages need JavaScript before Next.js 16.3.'
  return { files, warnings: streams ? [warning] : [] }
}

/** Every file that would claim `/route` too. */
const patternOfPage = (route: string): RegExp =>
  new RegExp(`^(app/${route}(/\\[\\[[^/]+)?/(page|route)|pages/${route}(/\\[\\[[^/]+)?(/index)?)\\.([jt]sx?|mdx?)$`)

// A route group adds nothing to the path.
const withoutGroups = (file: string): string => file.replace(/\/\([^/]*\)(?=\/)/g, '')

const withoutLocale = (file: string): string => (localeParamOf(file) ? file.replace(/\/[^/]+/, '') : file)

function localeParamOf(file: string): string | undefined {
  const first = withoutGroups(file).split('/')[1] ?? ''
  return LOCALE_FOLDER.test(first) && !first.includes('...') ? first.slice(1, -1) : undefined
}

const routeFiles = (app: App): string[] =>
  ['app', 'pages'].flatMap((router) => filesBelow(join(app.dir, app.root, router)).map((file) => `${router}/${file}`))

function routeFileOf(app: App, fits: (file: string) => boolean): string | undefined {
  const found = routeFiles(app).find((file) => fits(withoutGroups(file)))
  return found && posix.join(app.root, found)
}

/** Where a page at the top of the site gets a root layout, without which the app would not build. */
export function homeOfPages(app: App): { folder: string; localeParam?: string } | undefined {
  if (app.router === 'pages') return { folder: 'pages' }
  const layouts = routeFiles(app).filter((file) => /^app\/(.*\/)?layout\.[jt]sx?$/.test(file))
  if (layouts.length === 0) return { folder: 'app' }
  const atTheTop = layouts
    .filter((file) => withoutLocale(withoutGroups(file)).startsWith('app/layout.'))
    .toSorted((a, b) => a.split('/').length - b.split('/').length)
  // Beside a locale's layout, app/layout often renders no <html>, and the app's middleware adds a locale to every path.
  const layout = atTheTop.find(localeParamOf) ?? atTheTop[0]
  return layout ? { folder: posix.dirname(layout), localeParam: localeParamOf(layout) } : undefined
}
