import { parseArgs, type ParseArgsConfig } from 'node:util'

/** The command cannot start with what it was given. Exit code 2. */
export class UsageError extends Error {}

type Options = NonNullable<ParseArgsConfig['options']>

export type Values<T extends Options> = {
  [Name in keyof T]?: T[Name] extends { multiple: true }
    ? string[]
    : T[Name]['type'] extends 'boolean'
      ? boolean
      : string
}

export function readOptions<const T extends Options>(args: string[], options: T): Values<T> {
  try {
    return parseArgs({ args, options }).values as Values<T>
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    // Node would repeat the stray word, which is often the rest of an unquoted password.
    const cause = code === 'ERR_PARSE_ARGS_UNEXPECTED_POSITIONAL' ? 'Each value needs an --option before it' : message
    throw new UsageError(`${cause.replace(/\.$/, '')}. See --help.`)
  }
}

/** A backend's address, less its last slash. `name` says where the text came from. */
export function backendUrl(text: string, name: string): string {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : null
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw new UsageError(`${name} must be like https://api.example.com/v1: http or https, with no password or query.`)
  }
  return url.href.replace(/\/+$/, '')
}

/** A command to paste into a shell, in backticks. */
export function commandLine(...words: string[]): string {
  const quoted = words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`))
  return `\`npx gatehouse ${quoted.join(' ')}\``
}
