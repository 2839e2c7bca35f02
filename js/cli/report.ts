import type { DoctorStep } from '../native/protocol'
import type { Backend } from '../types/backend'
import { configLines, loginPath, type Contract } from './contract'
import { missingCalls, type Examination } from './examine'

/** What `doctor --json` prints. */
export interface Report {
  ok: boolean
  url: string
  preset: string | null
  steps: DoctorStep[]
  cookieBytes: number | null
  /** The backend's clock less ours, in milliseconds. */
  clockDifference: number | null
  /** The lines to paste into `defineConfig`, once login works. */
  config: string | null
  /** Why login failed, and what to do about it. */
  cause: string | null
  warnings: string[]
}

// nginx's default `proxy_buffer_size` is 4 KB for all of a response's headers.
const LARGE_COOKIE = 3500
const LARGE_CLOCK_DIFFERENCE = 30_000

export function reportOf(url: string, examination: Examination, setUpWarnings: string[], cause: string | null): Report {
  const { steps, cookieBytes, clockDifference, contract } = examination
  const warnings = [...setUpWarnings]
  if ((cookieBytes ?? 0) > LARGE_COOKIE) {
    warnings.push("The cookie may overflow nginx's 4 KB header buffer. Raise it, or set session: { storage: 'store' }.")
  }
  if (Math.abs(clockDifference ?? 0) > LARGE_CLOCK_DIFFERENCE) {
    warnings.push('The two clocks disagree. Synchronise them, or allow for it in `leeway` wherever you verify a JWT.')
  }
  const isSignedIn = steps.some(({ name, outcome }) => name === 'login' && outcome === 'ok')
  return {
    ok: isSignedIn && steps.every(({ outcome }) => outcome !== 'failed'),
    url,
    preset: contract.preset ?? null,
    steps,
    cookieBytes,
    clockDifference,
    config: isSignedIn ? configLines(learned(examination)).join('\n') : null,
    cause,
    warnings,
  }
}

export function render({ url, preset, steps, cookieBytes, clockDifference, config, cause, warnings }: Report): string {
  const rows = stepRows(steps)
  if (cookieBytes !== null) rows.push(row('cookie', `${cookieBytes} bytes`))
  if (clockDifference !== null) rows.push(row('clock', describeClock(clockDifference)))
  const advice =
    config === null
      ? cause
      : `Paste into defineConfig({ … })${preset ? ", and import `presets` from 'next-gatehouse'" : ''}:\n\n${config.replace(/^/gm, '  ')}`
  const heading = preset ? `${url}, with presets.${preset}` : url
  return [heading, rows.join('\n'), ...warnings.map((warning) => `Warning: ${warning}`), advice].join('\n\n')
}

/** The contract, with what the run showed: the routes that do not exist, and where the login's answer has each part. */
function learned(examination: Examination): Contract {
  const { contract, read } = examination
  const changes: Backend = { ...contract.changes }
  if (!contract.preset && typeof changes.login !== 'object' && !changes.read) {
    changes.login = { path: loginPath(contract), read }
  }
  for (const call of missingCalls(examination)) changes[call] = false
  return { ...contract, changes }
}

export const stepRows = (steps: DoctorStep[]): string[] =>
  steps.map(({ name, outcome, detail }) => row(name, outcome, detail))

export const row = (name: string, outcome: string, detail = ''): string =>
  `  ${name.padEnd(10)}${outcome.padEnd(8)}${detail}`.trimEnd()

// The Date header counts whole seconds.
export function describeClock(difference: number): string {
  if (Math.abs(difference) < 2000) return 'in step with ours'
  return `${Math.round(Math.abs(difference) / 1000)} s ${difference > 0 ? 'ahead of' : 'behind'} ours`
}
