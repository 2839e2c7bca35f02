// The options that describe a backend's contract. `init` and `doctor` share them, so that either's advice fits both.
import type { Backend } from '../types/backend'
import { pairsOf } from './account'
import { modeNamed, presetNamed, type Contract } from './contract'
import { readText } from './text'
import { UsageError, type Values } from './usage'

const text = { type: 'string' } as const
// prettier-ignore
export const CONTRACT_OPTIONS = {
  preset: text, prefix: text, mode: text, login: text, me: text, refresh: text, logout: text, backend: text,
  header: { type: 'string', multiple: true },
} as const

export type ContractOptions = Values<typeof CONTRACT_OPTIONS>

/** The options say where the login is, so it is not searched for. */
export const isChosen = ({ preset, login, backend }: ContractOptions): boolean => Boolean(preset || login || backend)

export function contractOf(options: ContractOptions): Contract {
  const changes = options.backend ? readBackend(options.backend) : {}
  for (const call of ['login', 'me', 'refresh', 'logout'] as const) {
    if (options[call]) changes[call] = options[call]
  }
  if (options.header) {
    changes.headers = { ...changes.headers, ...pairsOf(options.header, ':', "--header takes 'name: value'.") }
  }
  const preset = presetNamed(options.preset)
  return { preset, prefix: options.prefix, mode: modeNamed(preset, options.mode), changes }
}

function readBackend(path: string): Backend {
  const file = readText(path)
  if (!file) throw new UsageError(`--backend names ${path}, which is not a file.`)
  try {
    const backend: unknown = JSON.parse(file.text)
    if (backend instanceof Object && !Array.isArray(backend)) return backend
  } catch {
    // The parser's message would quote the file, which may hold a key.
  }
  throw new UsageError(`${path} must hold one JSON object, such as { "login": "/sessions" }.`)
}
