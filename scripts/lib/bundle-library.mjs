// Puts the prompt library of `gatehouse init` into dist/ as one file, so that the package has no dependency to install.
import fs from 'node:fs'
import path from 'node:path'
import { ROOT } from './run.mjs'

const OUTPUT = path.join(ROOT, 'dist', 'cli', 'vendor', 'clack.js')
const ENTRY = "export { intro, log, outro, password, select, text } from '@clack/prompts'"

export async function bundlePrompts() {
  // A fresh clone loads this module before it has node_modules.
  const { build } = await import('esbuild')
  const { outputFiles, metafile } = await build({
    stdin: { contents: ENTRY, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    minify: true,
    platform: 'node',
    target: 'node20',
    metafile: true,
    write: false,
  })
  const folders = Object.keys(metafile.inputs).flatMap(
    (file) => file.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? [],
  )
  const notices = [...new Set(folders)].map((folder) => noticeOf(path.join(ROOT, folder)))
  fs.mkdirSync(path.dirname(OUTPUT), { recursive: true })
  fs.writeFileSync(OUTPUT, notices.join('') + outputFiles[0].text)
}

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'))
  const file = fs.readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry))
  if (license !== 'MIT' || !file)
    throw new Error(`${name} would be shipped, but has no MIT licence file to go with it.`)
  return `/*! ${name} ${version}\n\n${fs.readFileSync(path.join(folder, file), 'utf8').trim()}\n*/\n`
}
