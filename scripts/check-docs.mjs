// Checks the relative links of README.md and docs/, and type-checks every TypeScript block against the built package.
// Each block is a module of its own. One whose first line is a comment such as `// lib/api.ts` can be imported by that
// page's other blocks as `@/lib/api`; `@/lib/auth` is always there.
import path from 'node:path'
import ts from 'typescript'
import { blocksOf, docPages } from './lib/doc-blocks.mjs'
import { brokenLinks } from './lib/doc-links.mjs'
import { main, ROOT } from './lib/run.mjs'

// Inside the checkout, where 'next-gatehouse' resolves to the package itself. Nothing is written there.
const VIRTUAL = path.join(ROOT, '.work', 'docs').replaceAll(path.sep, '/')

const AUTH = `import { defineConfig } from 'next-gatehouse'
export type User = { id: string; name: string; email: string }
export const auth = defineConfig<User>({ baseUrl: process.env.API_URL, secret: process.env.AUTH_SECRET })`

const OPTIONS = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  esModuleInterop: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  moduleDetection: ts.ModuleDetectionKind.Force,
  jsx: ts.JsxEmit.ReactJSX,
  types: ['node'],
  typeRoots: [path.join(ROOT, 'node_modules', '@types')],
}

/** One program for each page, so that a page's module augmentation stays its own. */
function check(blocks, parsed) {
  const files = new Map()
  for (const block of blocks) {
    const named = block.name && block.name !== 'lib/auth' && `${VIRTUAL}/${block.name}.${block.extension}`
    files.set(named && !files.has(named) ? named : `${VIRTUAL}/line-${block.line}.${block.extension}`, block)
  }
  files.set(`${VIRTUAL}/lib/auth.ts`, { page: 'scripts/check-docs.mjs', line: 1, code: AUTH })

  const options = { ...OPTIONS, paths: { '@/*': [`${VIRTUAL}/*`] } }
  const host = ts.createCompilerHost(options)
  const { getSourceFile } = host
  host.directoryExists = (dir) => dir.startsWith(VIRTUAL) || VIRTUAL.startsWith(dir) || ts.sys.directoryExists(dir)
  host.fileExists = (file) => files.has(file) || ts.sys.fileExists(file)
  host.readFile = (file) => files.get(file)?.code ?? ts.sys.readFile(file)
  host.getSourceFile = (file, ...rest) => {
    if (files.has(file) || !parsed.has(file)) parsed.set(file, getSourceFile(file, ...rest))
    return parsed.get(file)
  }

  return ts
    .getPreEmitDiagnostics(ts.createProgram([...files.keys()], options, host))
    .map(({ file, start, messageText }) => {
      const block = files.get(file?.fileName)
      const place = block
        ? `${block.page}:${block.line + file.getLineAndCharacterOfPosition(start).line}`
        : file?.fileName
      return `${place}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`
    })
}

await main(() => {
  const pages = process.argv.length > 2 ? process.argv.slice(2) : ['README.md', ...docPages()]
  const byPage = pages.map(blocksOf).filter((blocks) => blocks.length > 0)
  const parsed = new Map()
  const faults = [...pages.flatMap(brokenLinks), ...byPage.flatMap((blocks) => check(blocks, parsed))]
  if (faults.length > 0) throw new Error(faults.join('\n'))
  console.log(`${byPage.flat().length} code blocks on ${byPage.length} pages type-check, and no link is broken.`)
})
