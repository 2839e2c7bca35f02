// The links between the docs, and from them to the checkout's files.
import fs from 'node:fs'
import path from 'node:path'
import { ROOT } from './run.mjs'

const INLINE_OR_DEFINED = /\]\(([^\s)]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm

/** One line for each relative link on `page` that leads to no file, or to no heading in it. */
export function brokenLinks(page) {
  const file = path.resolve(ROOT, page)
  const text = proseOf(file).replace(/`[^`\n]*`/g, '')
  return [...text.matchAll(INLINE_OR_DEFINED)].flatMap(({ 1: inline, 2: defined, index }) => {
    const link = inline ?? defined
    const fault = !URL.canParse(link) && faultOf(link, file)
    return fault ? `${page}:${text.slice(0, index).split('\n').length}: ${link} ${fault}` : []
  })
}

function faultOf(link, from) {
  const [name, anchor] = link.split('#').map(decodeURIComponent)
  const target = name ? path.resolve(path.dirname(from), name) : from
  if (!fs.existsSync(target)) return 'names no file'
  if (anchor && target.endsWith('.md') && !anchorsOf(target).has(anchor)) return 'names no heading'
  return undefined
}

/** As GitHub makes them. A heading that repeats gets a number. */
function anchorsOf(file) {
  const anchors = new Set()
  for (const [, heading] of proseOf(file).matchAll(/^#+ +(.+)/gm)) {
    const words = heading.replace(/\]\([^)]*\)/g, '').toLowerCase()
    const slug = words.replace(/[^\p{L}\p{N} _-]/gu, '').replaceAll(' ', '-')
    let anchor = slug
    for (let count = 1; anchors.has(anchor); count++) anchor = `${slug}-${count}`
    anchors.add(anchor)
  }
  return anchors
}

/** Code blocks become empty lines, so that the other lines keep their numbers. */
const proseOf = (file) =>
  fs.readFileSync(file, 'utf8').replace(/^( *)```[^]*?^\1```/gm, (block) => block.replace(/.+/g, ''))
