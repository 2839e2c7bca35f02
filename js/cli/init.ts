import { spawnSync } from 'node:child_process'
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { isOlderThan, readApp, type App } from './app'
import { edgeWarnings } from './edge-warnings'
import { loadEnv, variable } from './env'
import { LOCAL_APP } from './issuer'
import { findLocales, localesFromOption } from './locales'
import { matcherWarnings } from './matcher'
import { nextSteps } from './next-steps'
import { findConfig, homeOfPages, isOurs, planPages, planServer, type Planned } from './plan'
import { askForSetup } from './questions'
import { newSecret } from './secret'
import { SETUP_OPTIONS, setupFromOptions } from './setup'
import { encode, readText } from './text'
import { readOptions, UsageError } from './usage'

export const initHelp = `Usage: gatehouse init [options]

Gives a Next.js app a working login: the config, the route, the middleware, a secret, a login page, a protected page
and a logout button. It overwrites nothing. In a terminal it asks what it needs, unless an option describes the backend.

  --url <url>             The backend, saved as API_URL
  --email <address>       A test account, to find the backend's contract with
  --username <name>       The same, for a backend that logs in by name
  --password-stdin        Read its password from standard input (default: GATEHOUSE_PASSWORD, or a prompt)
  --password <text>       The password, where your shell's history does not matter
  --field <name=value>    A further login field; repeatable
  --header <name:value>   A header for every call, such as an API key; repeatable

  --preset <name>         The backend's preset, such as simpleJwt (default: found by trying)
  --prefix <path>         Where the preset's routes are mounted below the URL
  --mode <name>           The preset's mode, such as djoser's jwt
  --login <path>          The login's path; likewise --me, --refresh and --logout
  --backend <file>        A JSON file that holds a \`backend\` block
  --account-field <name>  With no test account: the login field that names the user, such as username
  --issuer <url>          An OpenID provider that users log in at, in place of a preset

  --locales <en,de>       The languages of an app with app/[locale] (default: found in its files)
  --no-pages              Write no page or component
  --yes                   Ask nothing
  --dir <path>            The app's folder (default: the current one)`

const flag = { type: 'boolean' } as const
const text = { type: 'string' } as const
const OPTIONS = { ...SETUP_OPTIONS, locales: text, 'no-pages': flag, yes: flag, dir: text } as const

const NO_LOCALES = "The app's languages were not found. List them all in the config's `i18n.locales`."

/** What a shell reports for Ctrl+C. */
const CANCELLED = 130

export async function init(args: string[]): Promise<number> {
  const { dir = '.', yes, 'no-pages': noPages, locales: givenLocales, ...options } = readOptions(args, OPTIONS)
  const app = supportedApp(resolve(dir))
  console.log(`${describe(app)}\n`)
  const providerVariables = { APP_URL: LOCAL_APP + app.basePath, OIDC_CLIENT_ID: '', OIDC_CLIENT_SECRET: '' }
  // The files alone count: a value in this shell is gone from the next one.
  for (const name of ['API_URL', 'AUTH_SECRET', ...Object.keys(providerVariables)]) delete process.env[name]
  const warnings = [...loadEnv(app.dir), ...matcherWarnings(app.dir, '/api'), ...edgeWarnings(app)]

  const keptConfig = findConfig(app).existing
  const locales = localesOf(app, givenLocales)
  if (locales?.length === 0) warnings.push(NO_LOCALES)
  const canAsk = process.stdin.isTTY && process.stdout.isTTY && !process.env.CI
  const asks = canAsk && !yes && !keptConfig && Object.keys(options).length === 0
  const setup = await (asks ? askForSetup() : setupFromOptions(options, keptConfig !== undefined))
  if (!setup) return CANCELLED

  const server = planServer(app, setup, locales?.length === 0 ? ['en'] : locales)
  const pages = noPages ? { files: [], warnings: [] } : planPages(app, setup)
  for (const file of [...server, ...pages.files]) write(app, file)
  const ofProvider = setup.issuer ? providerVariables : undefined
  const urlOfFiles = variable('API_URL')
  addVariables(app, { API_URL: setup.url ?? '', AUTH_SECRET: newSecret(), ...ofProvider, ...setup.variables })
  if (setup.url && urlOfFiles && urlOfFiles.replace(/\/+$/, '') !== setup.url) {
    warnings.push(`A .env file already sets API_URL to another address, and the app will use that, not ${setup.url}.`)
  }
  if (spawnSync('git', ['check-ignore', '-q', '.env.local'], { cwd: app.dir }).status === 1) {
    warnings.push('Git does not ignore .env.local. Add it to .gitignore, so that the secret stays out of your commits.')
  }

  for (const warning of [...setup.warnings, ...pages.warnings, ...warnings]) console.log(`\nWarning: ${warning}`)
  for (const file of server) explainMerge(app, file)
  console.log(nextSteps(app, setup, { config: server[0], pages: pages.files, locales, given: options }))
  return 0
}

function supportedApp(dir: string): App {
  const app = readApp(dir)
  if (!app) {
    throw new UsageError(`${dir} holds no Next.js app. Run this beside the app's package.json, or pass --dir.`)
  }
  if (isOlderThan(app, 15, 5)) {
    throw new UsageError('This app is older than Next.js 15.5, the first whose middleware runs on Node.js. Upgrade it.')
  }
  return app
}

/** `undefined` for an app with no locale folder. */
function localesOf(app: App, given: string | undefined): string[] | undefined {
  if (given !== undefined) return localesFromOption(given)
  const home = homeOfPages(app)
  return home?.localeParam ? findLocales(app, home.folder) : undefined
}

function describe({ next, router, root, typescript }: App): string {
  const parts = [
    next ? `Next.js ${next.major}` : 'Next.js',
    router === 'app' ? 'App Router' : 'Pages Router',
    typescript ? 'TypeScript' : 'JavaScript',
  ]
  return `Found ${parts.join(', ')}${root === 'src' ? ', in src/' : ''}.`
}

function write(app: App, { path, source, existing }: Planned): void {
  if (!existing) {
    mkdirSync(dirname(join(app.dir, path)), { recursive: true })
    writeFileSync(join(app.dir, path), source, { flag: 'wx' })
  }
  console.log(existing ? `  kept     ${existing}` : `  created  ${path}`)
}

function addVariables(app: App, values: Record<string, string>): void {
  const path = join(app.dir, '.env.local')
  const file = readText(path)
  const missing = Object.entries(values).filter(([name, value]) => (value ? !variable(name) : !(name in process.env)))
  if (missing.length === 0) return console.log(`  kept     ${new Intl.ListFormat('en').format(Object.keys(values))}`)
  const newline = file?.text.includes('\r\n') ? '\r\n' : '\n'
  const opening = file?.text && !file.text.endsWith('\n') ? newline : ''
  const lines = missing.map(([name, value]) => `${name}=${escaped(value)}${newline}`)
  appendFileSync(path, encode(opening + lines.join(''), file?.encoding ?? 'utf-8'), { mode: 0o600 })
  console.log(`  ${file ? 'added to' : 'created '} .env.local (${missing.map(([name]) => name).join(', ')})`)
}

// In a .env file, $ begins a reference, and # outside quotes a comment.
const escaped = (value: string): string => (value.includes('#') ? `'${value}'` : value).replaceAll('$', '\\$')

function explainMerge(app: App, { path, source, existing }: Planned): void {
  if (!existing || isOurs(app, existing)) return
  console.log(`\n${existing} does not use next-gatehouse yet. Merge this into it:\n`)
  console.log(source.trimEnd().replace(/^(?=.)/gm, '    '))
  if (source.includes('authMiddleware'))
    console.log('\nTo keep yours, pass it on: authMiddleware(auth, { next: yours }).')
  if (source.includes('next-gatehouse/edge') && /\bproxy\.\w+$/.test(existing)) console.log(`Then rename it ${path}.`)
}
