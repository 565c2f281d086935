/** Imports a package, or a generated file, as this folder sees it. */
export const loadPrevious = (name) => import(name);
