import { homeGap, matcherAround, matcherBelow, matcherGap, matches } from '../next/layout/matcher'
import { sourceRoutes } from '../next/layout/source'
import { basePathOf, findMiddleware, sourceOf } from './app'

const EXTENSIONS = ['tsx', 'ts', 'jsx', 'js']
const STRING = /'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\.|[^`\\])*`/.source
const COMMENT = /\/\/.*|\/\*[^]*?\*\//.source
const TOKEN = new RegExp(`${STRING}|${COMMENT}|[\\w$]+|\\S`, 'g')

/** What is wrong with the middleware's matcher: it must cover every page, and leave the mount out. */
export function matcherWarnings(dir: string, mount: string): string[] {
  const path = findMiddleware(dir)
  if (!path) return []
  const remedy = `Next.js then cuts uploads at 10 MB. Use matcher: ${matcherAround(mount)}`
  const patterns = readMatcher(sourceOf(dir, path))
  if (!patterns) return [`${path} has no matcher written out in its config, so it covers ${mount}. ${remedy}`]
  const samples = [`${mount}/upload`, `${mount}/files/1`]
  const covering = patterns.find((pattern) => samples.some((sample) => matches(pattern, sample)))
  if (covering !== undefined) return [`The matcher '${covering}' in ${path} covers ${mount}. ${remedy}`]

  const routes = sourceRoutes({ dir, mount: '', config: { pageExtensions: EXTENSIONS } })
  const basePath = basePathOf(dir)
  const matchers = patterns.map((pattern) => matcherBelow(basePath, pattern))
  const gap = matcherGap(patterns, routes, mount) ?? homeGap(matchers, basePath || '/')
  return gap ? [gap] : []
}

// Next itself reads only literals here, so there is nothing to evaluate.
function readMatcher(source: string): string[] | null {
  const start = source.search(/^\s*export\s+const\s+config\b/m)
  const tokens = (start < 0 ? [] : (source.slice(start).match(TOKEN) ?? [])).filter((token) => !/^\/[/*]/.test(token))
  const isKey = (index: number, name: string) => unquote(tokens[index] ?? '') === name && tokens[index + 1] === ':'
  const key = tokens.findIndex((_, index) => isKey(index, 'matcher'))
  if (key < 0 || !/^['"`[]/.test(tokens[key + 2] ?? '')) return null

  const patterns: string[] = []
  let depth = 0
  for (const [offset, token] of tokens.slice(key + 2).entries()) {
    if (token === '[' || token === '{') depth++
    else if (token === ']' || token === '}') depth--
    else if (/^['"`]/.test(token) && (depth < 2 || isKey(key + offset, 'source'))) patterns.push(unquote(token))
    if (depth === 0) break
  }
  return patterns
}

const unquote = (token: string): string => (/^['"`]/.test(token) ? token.slice(1, -1).replace(/\\(.)/g, '$1') : token)
