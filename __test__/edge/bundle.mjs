import { build } from 'esbuild'
import { ROOT } from '../../scripts/lib/run.mjs'

/** A module as one file, resolved as a host's bundler would: Wrangler's conditions unless told otherwise. */
export async function bundle(contents, options) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    conditions: ['workerd', 'worker', 'browser'],
    external: ['next'],
    format: 'esm',
    logLevel: 'silent',
    metafile: true,
    platform: 'neutral',
    write: false,
    ...options,
  })
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs) }
}
