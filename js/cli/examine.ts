import { engineFor } from '../native/engine'
import type { CommandResults, DoctorStep } from '../native/protocol'
import type { Parse } from '../types/backend'
import { backendOf, type Contract } from './contract'
import { newSecret } from './secret'

export type Examination = CommandResults['doctor'] & {
  contract: Contract
  /** The login's answer, unless it was a refusal. It may hold tokens, so it is never printed. */
  answer?: Parameters<Parse>[0]
}

export type Fields = Record<string, string>

/** Runs login, `me`, refresh and logout through the core, as the app would. */
export async function examine(
  baseUrl: string,
  contract: Contract,
  fields: Fields,
  wrongCode?: Fields,
): Promise<Examination> {
  let answer: Examination['answer']
  const parse: Parse = (seen) => {
    if (seen.call === 'login') answer = seen
    return null
  }
  const backend = { ...backendOf(contract), parse }
  const engine = engineFor({ baseUrl, secret: newSecret(), backend, proxy: { timeout: '10s' } })
  const found = await engine.command({ name: 'doctor', fields, wrongCode: wrongCode ?? null })
  // Many apps have no logout route, and signing out works without one.
  const isLeftOut = (step: DoctorStep) => step.name === 'logout' && step.status === 404
  const leftOut = { outcome: 'absent', detail: 'no such route, so tokens stay good until they expire' } as const
  const steps = found.steps.map((step) => (isLeftOut(step) ? { ...step, ...leftOut } : withoutLogHint(step)))
  return { ...found, steps, contract, answer }
}

// Here there is no server, and the cause follows in the same line.
const withoutLogHint = (step: DoctorStep): DoctorStep => ({
  ...step,
  detail: step.detail.replace(" The server's log has the cause.", ''),
})

export const stepOf = ({ steps }: Examination, wanted: string): Partial<DoctorStep> =>
  steps.find(({ name }) => name === wanted) ?? {}

/** The contract's optional calls for which the backend has no route. */
export function missingCalls(examination: Examination): ('me' | 'logout')[] {
  const backend = backendOf(examination.contract)
  return (['me', 'logout'] as const).filter(
    (call) => stepOf(examination, call).outcome === 'absent' && backend[call] !== false,
  )
}
