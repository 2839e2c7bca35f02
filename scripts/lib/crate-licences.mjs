// The licences of the crates that are linked into a binary. Most ask that their text goes with every copy.
import fs from 'node:fs'
import path from 'node:path'
import { ROOT, run } from './run.mjs'

/** In the root, and in every package that holds a binary. */
export const CRATE_LICENCES = 'THIRD-PARTY-LICENSES.txt'

/** Also one folder down, where a `-sys` crate keeps the C library that it compiles. */
const LICENCE_FILE = /^([^/\\]+[/\\])?(licen[cs]e|copying|copyright|notice|unlicense)([-_.](?!rs$|py$)[^/\\]*)?$/i

const INTRODUCTION = `The binary holds Rust's standard library (MIT OR Apache-2.0) and those of the crates below that its system needs.
Each is unchanged, and its source is published as a crate of that name and version. Their licence files follow the list.
A crate that has none is under the standard text of the licence that it names.`

export async function writeCrateLicences() {
  const crates = await linkedCrates()
  const usersByText = new Map()
  for (const crate of crates) {
    for (const text of licenceTexts(crate)) usersByText.set(text, [...(usersByText.get(text) ?? []), crate.name])
  }
  const list = crates.map(({ name, version, license, repository, authors }) =>
    [`${name} ${version}`, license, repository, authors.join(', ')].filter(Boolean).join('; '),
  )
  const texts = [...usersByText].map(([text, users]) => `==== ${[...new Set(users)].join(', ')} ====\n\n${text}`)
  fs.writeFileSync(path.join(ROOT, CRATE_LICENCES), `${[INTRODUCTION, list.join('\n'), ...texts].join('\n\n')}\n`)
}

/** Other people's crates, on any system. Macros and build scripts leave none of their own code behind. */
async function linkedCrates() {
  const { packages, resolve } = JSON.parse((await run('cargo', ['metadata', '--locked', '--format-version=1'])).stdout)
  const macros = packages.filter(({ targets }) => targets.some(({ kind }) => kind.includes('proc-macro')))
  const linked = new Set([resolve.root])
  for (const id of linked) {
    for (const { pkg, dep_kinds: uses } of resolve.nodes.find((node) => node.id === id).deps) {
      if (uses.some(({ kind }) => kind === null) && !macros.some((macro) => macro.id === pkg)) linked.add(pkg)
    }
  }
  return packages.filter(({ id, source }) => source && linked.has(id))
}

function licenceTexts({ manifest_path: manifest }) {
  const dir = path.dirname(manifest)
  const names = fs.readdirSync(dir, { recursive: true }).filter((name) => LICENCE_FILE.test(name))
  const files = names.toSorted().map((name) => path.join(dir, name))
  return files
    .filter((file) => fs.statSync(file).isFile())
    .map((file) => fs.readFileSync(file, 'utf8').replaceAll('\r\n', '\n').trim())
}
