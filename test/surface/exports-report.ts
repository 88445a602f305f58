import { join, relative } from "node:path";
import ts from "typescript";
import { root } from "../support/processes.js";

/** The declaration files that the package would ship, by path, made in memory. */
function declarationsOf(entryPoints) {
  const { config } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const quick = { ...options, emitDeclarationOnly: true, noCheck: true, removeComments: true, outDir: undefined };
  const files = new Map();
  ts.createProgram(entryPoints, quick).emit(undefined, (path, text) => files.set(path, text));
  return { files, options };
}

/** Every export of each entry point, and every type of ours that those mention, as their declarations read. */
export function exportsReport(entryPoints) {
  const sources = entryPoints.map((path) => join(root, path));
  const { files, options } = declarationsOf(sources);
  const host = ts.createCompilerHost(options);
  host.fileExists = (path) => files.has(path);
  host.readFile = (path) => files.get(path);
  const declared = sources.map((path) => path.replace(/\.ts$/, ".d.ts"));
  const program = ts.createProgram(
    declared,
    { module: ts.ModuleKind.ESNext, moduleResolution: 100, noLib: true },
    host,
  );
  const checker = program.getTypeChecker();
  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const isTopLevel = (node) => ts.isSourceFile(node.parent ?? node) && !ts.isSourceFile(node);
  const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);

  return declared.map((path) => {
    const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)));
    const statements = new Set();
    const add = (symbol) => {
      for (const node of (resolve(symbol).declarations ?? []).map(statementOf).filter(isTopLevel)) statements.add(node);
    };
    const visit = (node) => {
      const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
      if (symbol !== undefined) add(symbol);
      ts.forEachChild(node, visit);
    };
    exported.forEach(add);
    for (const statement of statements) visit(statement);
    const names = exported.map(({ name }) => name).sort();
    const texts = Array.from(statements, (node) => node.getText().replace(/^(export )?(declare )?/, "")).sort();
    return `# ${relative(root, path)}\n\nexports ${names.join(", ")}\n\n${texts.join("\n")}\n`;
  });
}
