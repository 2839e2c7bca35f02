import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { pairsOf, readAccount } from './account'
import { findModule, readApp, sourceOf } from './app'
import { CONTRACT_OPTIONS, contractOf, isChosen } from './contract-options'
import { edgeWarnings } from './edge-warnings'
import { loadEnv, variable } from './env'
import { findContract } from './find-contract'
import { matcherWarnings } from './matcher'
import { backendUrl, readOptions, UsageError } from './usage'

export const doctorHelp = `Usage: gatehouse doctor [options]

Tries login, me, refresh, rotation and logout on your backend, and prints the \`backend\` block to paste.
Use a test account: on some backends, logging out ends all of an account's sessions.

  --url <url>            The backend (default: API_URL, from the environment or a .env file)
  --email <address>      The account (default: GATEHOUSE_EMAIL)
  --username <name>      The account (default: GATEHOUSE_USERNAME)
  --password-stdin       Read the password from standard input (default: GATEHOUSE_PASSWORD, or a prompt)
  --password <text>      The password, where your shell's history does not matter
  --field <name=value>   A further login field; repeatable
  --header <name:value>  A header for every call, such as an API key; repeatable
  --wrong-code <name=value>  Check that a wrong second factor, such as code=000000, does not sign in

  --preset <name>        The backend's preset (default: found by trying their login paths)
  --prefix <path>        Where the preset's routes are mounted below the URL
  --mode <name>          The preset's mode, such as djoser's jwt
  --login <path>         The login's path; likewise --me, --refresh and --logout
  --backend <file>       A JSON file that holds a \`backend\` block

  --dir <path>           The app's folder (default: the current one)
  --mount <path>         The proxy's mount (default: as in lib/auth, or /api)
  --json                 Print the report as JSON`

const text = { type: 'string' } as const
const list = { type: 'string', multiple: true } as const
const flag = { type: 'boolean' } as const
// prettier-ignore
const OPTIONS = {
  url: text, email: text, username: text, password: text, 'password-stdin': flag, field: list,
  ...CONTRACT_OPTIONS, 'wrong-code': list, dir: text, mount: text, json: flag,
}

export async function doctor(args: string[]): Promise<number> {
  const options = readOptions(args, OPTIONS)
  const dir = resolve(options.dir ?? '.')
  if (!existsSync(dir)) throw new UsageError(`--dir names ${dir}, which does not exist.`)
  const warnings = [...loadEnv(dir), ...appWarnings(dir, options.mount)]
  const address = options.url ?? variable('API_URL')
  if (!address) throw new UsageError(['Pass --url, or set API_URL in .env.local.', ...warnings].join('\n'))
  const url = backendUrl(address, options.url ? '--url' : 'API_URL')
  const contract = contractOf(options)
  const fields = await readAccount(options)

  const wrongCode = options['wrong-code'] && pairsOf(options['wrong-code'], '=', '--wrong-code takes name=value.')
  const how = { isChosen: isChosen(options), wrongCode, warnings }
  const { report, text: printed } = await findContract(url, contract, fields, how)
  console.log(options.json ? JSON.stringify(report, null, 2) : printed)
  return report.ok ? 0 : 1
}

// The config is searched and not run, because it may be TypeScript or import what only Next can resolve.
function configOf(dir: string): string {
  const path = findModule({ dir, root: '.' }, 'lib/gatehouse', 'lib/auth', 'src/lib/gatehouse', 'src/lib/auth')
  return path ? sourceOf(dir, path) : ''
}

export function mountOf(dir: string, given: string | undefined): string {
  const mount = given ?? /\bmount:\s*['"`]([^'"`]+)/.exec(configOf(dir))?.[1] ?? '/api'
  return `/${mount.replace(/^\/+|\/+$/g, '')}`
}

export function appWarnings(dir: string, givenMount: string | undefined): string[] {
  const config = configOf(dir)
  const warnings = [...matcherWarnings(dir, mountOf(dir, givenMount)), ...hostWarnings(dir)]
  if (/\bAUTH_SECRET\b/.test(config) && (variable('AUTH_SECRET')?.length ?? 0) < 32) {
    warnings.push('AUTH_SECRET is missing or under 32 characters. `npx gatehouse secret` prints one.')
  }
  return warnings
}

/** The backend can be examined without the app, so one that cannot be read is only a warning. */
function hostWarnings(dir: string): string[] {
  try {
    const app = readApp(dir)
    return app ? edgeWarnings(app) : []
  } catch (error) {
    if (error instanceof UsageError) return [error.message]
    throw error
  }
}
