"""Pictures of structure in data: factors, maps, classes, trees and tables of counts."""
