// The middleware's matcher: the one to use, and the pages that another leaves unguarded.
import type { Matcher } from './layout'

/** What `init` once wrote. Its dot is any character, and it leaves out all that starts with either name. */
const LOOSE_MATCHER = /\|_next\/\|favicon\.ico\)\.\*\)$/
/** Not files of Next's, though matchers often take them for such. A folder such as `[locale]` serves them all. */
const LOOK_ALIKES = ['/_next/page', '/faviconXico/page', '/favicon.ico/page', '/apiX/page', '/x.x/page']

/**
 * As source text: everything but the mount, the build's own files, the image optimizer and the icon. The home page is
 * named apart, since behind a `basePath` or a Pages Router locale it has no slash for the pattern to match.
 */
export const matcherAround = (mount: string): string =>
  `['/', '/((?!${mount.slice(1)}/|_next/static/(?:chunks|css|media|immutable)/.+[.]|_next/image/?$|favicon[.]ico$).*)']`

/** The warning for a matcher that seems to cover the home page, and does not at `home`, its real address. */
export function homeGap(matchers: Matcher[], home: string): string | undefined {
  const seemsCovered = matchers.some(({ originalSource }) => originalSource && matches(originalSource, '/'))
  if (!seemsCovered || matchers.some(({ regexp }) => test(regexp, home))) return undefined
  return `The middleware's matcher leaves out the home page at ${home}, which so gets no check. Add '/' to its list.`
}

/** What a build would make of `pattern`, for where there is no build. */
export const matcherBelow = (basePath: string, pattern: string): Matcher => ({
  originalSource: pattern,
  regexp: `^${basePath}${pattern === '/' ? '' : expressionOf(pattern)}/?$`,
})

/** The warning for a matcher that is meant to cover every page and does not. */
export function matcherGap(patterns: string[], routes: string[], mount: string): string | undefined {
  const covers = (path: string) => patterns.some((pattern) => matches(pattern, path))
  // With no catch-all there, a folder such as `[locale]` takes the mount for its own first segment.
  const isMountFree = !routes.some((route) => route.startsWith(`${mount}/[...`) || route.startsWith(`${mount}/[[...`))
  const hasLocale = routes.some((route) => /^\/\[[^.[\]]+\]\/./.test(route))
  const mountGap =
    covers('/xx/page') && !covers(`${mount}/page`) && isMountFree && hasLocale
      ? `The middleware's matcher leaves out ${mount}/, where a folder such as app/[locale] serves pages with no check. ` +
        `Add app${mount}/[...path]/route.ts, or leave out only the routes that exist there.`
      : undefined
  const missed = covers('/xx/page') && LOOK_ALIKES.find((path) => !covers(path))
  const isLoose = patterns.some((pattern) => LOOSE_MATCHER.test(pattern))
  if (!missed || !routes.some((route) => isLoose || route.startsWith('/['))) return mountGap
  return (
    `The middleware's matcher leaves out paths such as ${missed}, which a folder such as app/[locale] serves ` +
    `with no check. Use matcher: ${matcherAround(mount)}`
  )
}

export const matches = (pattern: string, path: string): boolean => test(`^${expressionOf(pattern)}$`, path)

/** A matcher is a regular expression, but for its `:name` parameters. */
const expressionOf = (pattern: string): string =>
  pattern
    .replace(/\/:\w+(\([^()]*\))([*+?])/g, '(?:/$1)$2')
    .replace(/(?<!\?):\w+(?=\()/g, '')
    .replace(/\/:\w+([*+?]?)/g, (_, repeat: string) => `(?:/[^/]+)${repeat}`)

function test(expression: string, path: string): boolean {
  try {
    return new RegExp(expression).test(path)
  } catch {
    // Next refuses to start with such a matcher, and says why.
    return false
  }
}
