import grimp
import networkx as nx


def test_no_module_imports_itself_through_others_even_lazily():
    graph = grimp.build_graph("sensornet", "sensornet_actors", cache_dir=None)
    imports = nx.DiGraph({module: graph.find_modules_directly_imported_by(module) for module in graph.modules})
    assert imports.has_edge("sensornet.cli.studies", "sensornet.results.report")  # an import inside a function
    assert [circle for circle in nx.strongly_connected_components(imports) if len(circle) > 1] == []
