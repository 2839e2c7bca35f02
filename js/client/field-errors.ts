/**
 * The first message for each field that a refusal's `body` names. It reads `{ name: [text] }` (Django REST framework),
 * the same inside `errors` (Laravel, Rails), and lists whose items name their field (allauth, FastAPI, Strapi).
 */
export function fieldErrors(body: unknown): Record<string, string> {
  const { errors, detail, error } = Object(body)
  const list: unknown[] | undefined = [errors, detail, error?.details?.errors].find(Array.isArray)
  const pairs = list ? list.map(ofItem) : Object.entries(Object(errors ?? body)).map(ofEntry)
  const named = pairs.filter((pair): pair is [string, string] => pair.every((part) => typeof part === 'string'))
  return Object.fromEntries(named.reverse())
}

function ofItem(item: unknown): unknown[] {
  const { param, field, path, loc, message, msg } = Object(item)
  return [[param ?? field ?? path ?? loc].flat().pop(), message ?? msg]
}

// A bare string is the refusal's own sentence, such as `detail`, and belongs to no field.
const ofEntry = ([name, texts]: [string, unknown]): unknown[] => [name, Array.isArray(texts) && texts[0]]
