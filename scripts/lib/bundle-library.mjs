// Puts a library into dist/ as one file, so that the package has no dependency to install.
import fs from 'node:fs'
import path from 'node:path'
import { ROOT } from './run.mjs'

/** `entry` is a module's source, which exports the parts to keep. */
export async function bundleLibrary(entry, file, { platform, target }) {
  const output = path.join(ROOT, file)
  // A fresh clone loads this module before it has node_modules.
  const { build } = await import('esbuild')
  const { outputFiles, metafile } = await build({
    stdin: { contents: entry, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    minify: true,
    format: 'cjs',
    platform,
    target,
    metafile: true,
    write: false,
  })
  const folders = Object.keys(metafile.inputs).flatMap(
    (input) => input.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? [],
  )
  const notices = [...new Set(folders)].map((folder) => noticeOf(path.join(ROOT, folder)))
  fs.mkdirSync(path.dirname(output), { recursive: true })
  fs.writeFileSync(output, notices.join('') + outputFiles[0].text)
}

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'))
  const file = fs.readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry))
  if (license !== 'MIT' || !file)
    throw new Error(`${name} would be shipped, but has no MIT licence file to go with it.`)
  return `/*! ${name} ${version}\n\n${fs.readFileSync(path.join(folder, file), 'utf8').trim()}\n*/\n`
}
