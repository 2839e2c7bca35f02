// Fails on an import circle, on an import that points up the layers, and on a Rust type with methods in many files.
import path from 'node:path'
import { rustProblems, typeScriptProblems } from './lib/layers.mjs'
import { main, ROOT } from './lib/run.mjs'

// Both tables run from the top down. An entry may import from its own row and from those below.

/** Folders and files of js/. A file's own entry comes before its folder's. */
const TYPESCRIPT = [
  ['index.ts', 'next-config.ts', 'testing.ts', 'cli/', 'stubs/'],
  ['node/', 'edge/'],
  ['next/'],
  ['web/', 'jwt.ts', 'metrics.ts', 'values.ts'],
  ['native/'],
  ['next/runtime.ts'],
  [
    'next/any-runtime.ts',
    'define-config.ts',
    'errors.ts',
    'log-limit.ts',
    'presets/',
    'recent.ts',
    'report.ts',
    'tracing.ts',
    'value-arguments.ts',
  ],
  // The browser's side is below all that needs Node, so that it cannot import any of it.
  ['react/'],
  ['client/'],
  ['types/'],
]

/** The top-level modules of src/, by name. */
const RUST = [
  ['binding', 'server'],
  ['gateway'],
  ['auth_routes', 'forwarding'],
  ['access', 'tokens'],
  ['request'],
  ['config'],
  ['backend', 'cookie', 'graphql', 'guard', 'i18n', 'jwt', 'observe', 'oidc', 'proxy', 'scrub', 'session', 'store'],
  ['bounded', 'clock', 'error', 'headers', 'host', 'ids', 'json', 'net', 'options', 'path', 'shutdown'],
]

await main(() => {
  const problems = typeScriptProblems(path.join(ROOT, 'js'), TYPESCRIPT)
  problems.push(...rustProblems(path.join(ROOT, 'src'), RUST))
  if (problems.length > 0) throw new Error(`${problems.join('\n')}\n\nThe layers are in scripts/check-layers.mjs.`)
})
