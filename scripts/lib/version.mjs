// Every place that states the version.
import fs from 'node:fs'
import path from 'node:path'
import { readJson } from './build.mjs'
import { ROOT } from './run.mjs'

const VERSION = /^(0|[1-9]\d*)\.(0|[1-9]\d*)\.(0|[1-9]\d*)(-[a-z]+\.(0|[1-9]\d*))?$/

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8')

function manifestsIn(folder) {
  const files = fs.readdirSync(path.join(ROOT, folder)).map((name) => `${folder}/${name}/package.json`)
  return files.filter((file) => fs.existsSync(path.join(ROOT, file)))
}

/** Each file, with a pattern that matches just the version in it. */
function places() {
  const manifest = /(?<=^ {2}"version": ")[^"]+/gm
  const crate = /(?<=^name = "gatehouse"\r?\nversion = ")[^"]+/gm
  const examples = manifestsIn('examples').filter((file) => readJson(file).dependencies?.['next-gatehouse'])
  return [
    ...['package.json', ...manifestsIn('npm')].map((file) => [file, manifest]),
    ['package-lock.json', /(?<="name": "next-gatehouse",\s+"version": ")[^"]+/g],
    ['js/native/version.ts', /(?<=VERSION = ')[^']+/g],
    ...['Cargo.toml', 'Cargo.lock'].map((file) => [file, crate]),
    ...examples.map((file) => [file, /(?<="next-gatehouse": "\^)[^"]+/g]),
  ]
}

/** Changes no file unless it can change them all. */
export function setVersion(version) {
  if (!VERSION.test(version)) throw new Error(`"${version}" is not a version such as 1.2.3 or 1.2.3-rc.1.`)
  const changes = places().map(([file, pattern]) => {
    if (!read(file).match(pattern)) throw new Error(`${file} does not state the version where it is looked for.`)
    return [file, read(file).replace(pattern, version)]
  })
  for (const [file, text] of changes) fs.writeFileSync(path.join(ROOT, file), text)
}

/** Throws unless every file, the changelog and the git `tag`, if there is one, agree with package.json. */
export function checkVersion(tag) {
  const { version } = readJson('package.json')
  if (tag && tag !== `v${version}`) throw new Error(`The tag is ${tag}, but package.json says ${version}.`)
  for (const [file, pattern] of places()) {
    if (
      read(file)
        .match(pattern)
        ?.every((stated) => stated === version)
    )
      continue
    throw new Error(`${file} does not say ${version}. Run \`node scripts/release.mjs version ${version}\`.`)
  }
  const [stable] = version.split('-')
  if (!read('CHANGELOG.md').split(/\r?\n/).includes(`## ${stable}`))
    throw new Error(`CHANGELOG.md has no section "## ${stable}". Write one.`)
}

/** Whether a binary exists, and was built as this version. `stamp` in src/binding/values.rs is the text. */
export function isOfThisVersion(binary) {
  const stamp = `next-gatehouse binary (${readJson('package.json').version})`
  return fs.existsSync(binary) && fs.readFileSync(binary).includes(stamp)
}

/** For versions that are only numbers and dots. */
export const compareVersions = (a, b) => a.localeCompare(b, 'en', { numeric: true })
