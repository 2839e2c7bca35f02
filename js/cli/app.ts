import { existsSync } from 'node:fs'
import { join, posix } from 'node:path'
import { readText } from './text'
import { UsageError } from './usage'

/** A Next.js app, as its files show it. Its paths are relative to `dir`, with forward slashes. */
export interface App {
  dir: string
  /** `src`, or `.`. */
  root: string
  router: 'app' | 'pages'
  typescript: boolean
  /** `null` when Next is not installed and package.json names no number, as with `latest`. */
  next: { major: number; minor: number } | null
  cacheComponents: boolean
  basePath: string
}

const EXTENSIONS = ['ts', 'tsx', 'js', 'jsx', 'mjs']

/** `null` when `dir` holds no app. */
export function readApp(dir: string): App | null {
  const has = (...path: string[]) => existsSync(join(dir, ...path))
  const manifest = readManifest(join(dir, 'package.json'))
  const wanted = manifest?.dependencies?.next ?? manifest?.devDependencies?.next
  // Next ignores `src` when either router is beside it.
  const root = ['.', 'src'].find((folder) => has(folder, 'app') || has(folder, 'pages'))
  if (!manifest || (!wanted && !root)) return null
  const version = /(\d+)(?:\.(\d+))?/.exec(installedNext(dir) ?? wanted ?? '')
  return {
    dir,
    root: root ?? (has('src') ? 'src' : '.'),
    router: root && !has(root, 'app') ? 'pages' : 'app',
    typescript: has('tsconfig.json'),
    // A range with no minor number installs the last one.
    next: version && { major: Number(version[1]), minor: Number(version[2] ?? Infinity) },
    cacheComponents: /\bcacheComponents['"]?\s*[:=]\s*true/.test(readNextConfig(dir)),
    basePath: basePathOf(dir),
  }
}

export const basePathOf = (dir: string): string =>
  /\bbasePath['"]?\s*[:=]\s*['"`](\/[\w./-]+)['"`]/.exec(readNextConfig(dir))?.[1] ?? ''

/** The first of these modules that exists, with its extension. */
export function findModule({ dir, root }: Pick<App, 'dir' | 'root'>, ...names: string[]): string | undefined {
  const paths = names.flatMap((name) => EXTENSIONS.map((extension) => posix.join(root, `${name}.${extension}`)))
  return paths.find((path) => existsSync(join(dir, path)))
}

export const findMiddleware = (dir: string): string | undefined =>
  findModule({ dir, root: '.' }, 'proxy', 'middleware', 'src/proxy', 'src/middleware')

export const sourceOf = (dir: string, path: string): string => readText(join(dir, path))?.text ?? ''

/** An app whose version is unknown gets the newest. */
export const isOlderThan = ({ next }: App, major: number, minor: number): boolean =>
  next !== null && (next.major < major || (next.major === major && next.minor < minor))

// Searched and not run, because it may be TypeScript or need variables. Lines that are commented out do not count.
export function readNextConfig(dir: string): string {
  const sources = ['js', 'mjs', 'ts', 'mts'].map((extension) => sourceOf(dir, `next.config.${extension}`))
  return (sources.find(Boolean) ?? '').replace(/^\s*(\/\/.*|\/\*[^]*?\*\/)/gm, '')
}

function installedNext(dir: string): string | undefined {
  try {
    return require(require.resolve('next/package.json', { paths: [dir] })).version
  } catch {
    return undefined
  }
}

function readManifest(path: string): Partial<Record<'dependencies' | 'devDependencies', { next?: string }>> | null {
  const file = readText(path)
  try {
    return file && JSON.parse(file.text)
  } catch (error) {
    throw new UsageError(`${path} is not valid JSON: ${(error as Error).message}`)
  }
}
