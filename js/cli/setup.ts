// What `init` must know of the backend before it writes anything, and how its options say that.
import { readAccount } from './account'
import { backendOf, configLines, type Contract } from './contract'
import { CONTRACT_OPTIONS, contractOf, isChosen } from './contract-options'
import { variable } from './env'
import { findContract, type Finding } from './find-contract'
import { issuerUrl } from './issuer'
import { stepRows } from './report'
import { backendUrl, UsageError, type Values } from './usage'

export interface Setup {
  url?: string
  issuer?: string
  /** The lines of `defineConfig({ … })` that describe the backend. */
  backendLines: string[]
  /** The login's fields, less the password. */
  accountFields: string[]
  /** The second factor is sent with the login's fields again. */
  repeatsLogin: boolean
  /** A test account has logged in with these lines and fields. */
  isTried: boolean
  /** Neither the login's answer nor a route described the test account. */
  lacksUser?: boolean
  /** For .env.local: the values of the headers that `backendLines` reads from there. */
  variables: Record<string, string>
  warnings: string[]
}

const text = { type: 'string' } as const
const list = { type: 'string', multiple: true } as const
// prettier-ignore
export const SETUP_OPTIONS = {
  url: text, email: text, username: text, password: text, 'password-stdin': { type: 'boolean' }, field: list,
  ...CONTRACT_OPTIONS, 'account-field': text, issuer: text,
} as const

/** The presets whose backends, as they come, log in by name and not by email address. */
const BY_USERNAME = /^(simpleJwt|dj|drf|knox|graphqlJwt|flask|spring|nest)/

/** With `hasConfig` the app's contract stays as it is, so the backend is called only for a test account. */
export async function setupFromOptions(options: Values<typeof SETUP_OPTIONS>, hasConfig: boolean): Promise<Setup> {
  const given = contractOf(options)
  const headers = given.changes?.headers
  const hasAccount = options.email ?? options.username ?? options.field ?? options.password ?? options['password-stdin']
  const url = options.url === undefined ? undefined : backendUrl(options.url, '--url')
  if (given.prefix && !given.preset && !hasAccount) {
    throw new UsageError('--prefix moves the routes of a --preset. Name one.')
  }
  if (options.issuer !== undefined) {
    if (isChosen(options))
      throw new UsageError('Give --issuer or --preset, not both. The same goes for --login and --backend.')
    if (hasAccount || headers) throw new UsageError('With --issuer, users log in there: give no account or --header.')
    return { ...untried(url, {}), issuer: issuerUrl(options.issuer) }
  }
  const variables = variablesOf(headers)
  if (hasAccount) return { ...(await tryAccount(url, given, await readAccount(options), isChosen(options))), variables }

  const guess = url && !isChosen(options) && !hasConfig ? await guessContract(url, given) : undefined
  if (guess?.preset) console.log(`Its login path suggests presets.${guess.preset}.\n`)
  return { ...untried(url, guess ?? given, options['account-field']), variables }
}

async function tryAccount(
  url: string | undefined,
  given: Contract,
  fields: Record<string, string>,
  isWhole: boolean,
): Promise<Setup> {
  const address = url ?? variable('API_URL')
  if (!address) throw new UsageError('A test account needs a backend. Pass --url, or set API_URL in .env.local.')
  const finding = await findContract(backendUrl(address, 'API_URL'), given, fields, { isChosen: isWhole })
  if (finding.report.config === null) {
    throw new Error(`The test account did not log in, so nothing was written.\n\n${finding.text}`)
  }
  console.log(`${summaryOf(finding)}\n`)
  return tried(finding, fields)
}

/** The contract that the backend's login path suggests, if it answers and has a known one. No password is sent. */
export async function guessContract(url: string, given: Contract): Promise<Contract | undefined> {
  const finding = await findContract(url, given, {}).catch(() => undefined)
  return finding?.report.steps[0]?.status === undefined ? undefined : finding.contract
}

export const usualAccountField = ({ preset }: Contract): string =>
  BY_USERNAME.test(preset ?? '') ? 'username' : 'email'

export const summaryOf = ({ report: { url, preset, steps } }: Finding): string =>
  [`Logged in at ${url}${preset ? `, with presets.${preset}` : ''}.`, ...stepRows(steps)].join('\n')

export function untried(url: string | undefined, contract: Contract, accountField?: string): Setup {
  const { secondFactor } = backendOf(contract)
  return {
    url,
    backendLines: configLines(contract),
    accountFields: [accountField || usualAccountField(contract)],
    repeatsLogin: secondFactor ? secondFactor.mode === 'repeatLogin' : false,
    isTried: false,
    variables: {},
    warnings: [],
  }
}

export function tried({ contract, report }: Finding, fields: Record<string, string>): Setup {
  const failed = report.steps.filter(({ outcome }) => outcome === 'failed')
  return {
    ...untried(report.url, contract),
    backendLines: report.config?.split('\n').filter(Boolean) ?? [],
    accountFields: Object.keys(fields).filter((name) => name !== 'password'),
    isTried: true,
    lacksUser: report.steps.some(
      ({ name, outcome, detail }) => name === 'me' && outcome === 'absent' && !/has the user/.test(detail),
    ),
    warnings: [...failed.map(({ name, detail }) => `The backend's ${name} failed: ${detail}`), ...report.warnings],
  }
}

function variablesOf(headers: Record<string, string | undefined> = {}): Record<string, string> {
  const nameOf = (header: string) => `BACKEND_${header.toUpperCase().replace(/\W/g, '_')}`
  return Object.fromEntries(Object.entries(headers).map(([name, value = '']) => [nameOf(name), value.trim()]))
}
